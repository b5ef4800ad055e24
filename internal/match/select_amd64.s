//go:build !purego

#include "textflag.h"

// XORMASKED makes its last operand that, xor the first two anded.
#define XORMASKED $0x78

// func selectAVX512(flags *uint64, data *byte, blocks int, mask, value byte)
TEXT ·selectAVX512(SB), NOSPLIT, $0-26
	MOVQ         flags+0(FP), DI
	MOVQ         data+8(FP), SI
	MOVQ         blocks+16(FP), CX
	MOVBLZX      mask+24(FP), AX
	VPBROADCASTB AX, Z4
	MOVBLZX      value+25(FP), AX
	VPBROADCASTB AX, Z5

	// There is no shift of bytes, so these drop the bits that a shift of words lets in.
	MOVL         $0xfe, AX
	VPBROADCASTB AX, Z6
	MOVL         $0x3f, AX
	VPBROADCASTB AX, Z7
	MOVL         $0xfc, AX
	VPBROADCASTB AX, Z8

block:
	VPXORD     (SI), Z5, Z0
	VPSLLW     $1, 1(SI), Z1
	VPSRLW     $2, 2(SI), Z2
	VPSLLW     $2, 3(SI), Z3
	VPTERNLOGD XORMASKED, Z6, Z1, Z0
	VPTERNLOGD XORMASKED, Z7, Z2, Z0
	VPTERNLOGD XORMASKED, Z8, Z3, Z0
	VPTESTNMB  Z4, Z0, K1
	KMOVQ      K1, (DI)
	ADDQ       $64, SI
	ADDQ       $8, DI
	DECQ       CX
	JNZ        block
	VZEROUPPER
	RET
