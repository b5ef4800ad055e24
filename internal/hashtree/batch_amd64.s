//go:build !purego

#include "textflag.h"

// Each of the 16 lanes of a register belongs to one message. Z0 to Z7 hold the
// working variables, Z8 to Z23 the message schedule, Z24 to Z26 temporaries,
// Z27 and Z28 permutations, and Z29 the byte order.

#define XOR3 $0x96
#define CHOOSE $0xca
#define MAJORITY $0xe8

// LOAD reads the next block of one message.
#define LOAD(lane, words) \
	MOVQ      (lane*8)(SI), BX; \
	VMOVDQU32 (BX)(DI*1), words; \
	VPSHUFB   Z29, words, words

// Four stages of eight SWAPs transpose the 16 by 16 words.
#define SWAP(low, high) \
	VMOVDQA32 low, Z24; \
	VPERMT2D  high, Z27, low; \
	VPERMT2D  Z24, Z28, high

#define STAGE(stage, a0, b0, a1, b1, a2, b2, a3, b3, a4, b4, a5, b5, a6, b6, a7, b7) \
	VMOVDQU32 (stage*128)(R8), Z27; \
	VMOVDQU32 (stage*128+64)(R8), Z28; \
	SWAP(a0, b0); SWAP(a1, b1); SWAP(a2, b2); SWAP(a3, b3); \
	SWAP(a4, b4); SWAP(a5, b5); SWAP(a6, b6); SWAP(a7, b7)

// SIGMA adds to sum three rotations of x, or two and a shift, xored together.
#define SIGMA(x, first, second, THIRD, third, sum) \
	VPRORD     $first, x, Z24; \
	VPRORD     $second, x, Z25; \
	THIRD      $third, x, Z26; \
	VPTERNLOGD XOR3, Z26, Z25, Z24; \
	VPADDD     Z24, sum, sum

#define MIX(TABLE, x, y, z, sum) \
	VMOVDQA32  x, Z24; \
	VPTERNLOGD TABLE, z, y, Z24; \
	VPADDD     Z24, sum, sum

#define ROUND(i, a, b, c, d, e, f, g, h, word) \
	VPADDD.BCST (i*4)(R9), h, h; \
	VPADDD      word, h, h; \
	MIX(CHOOSE, e, f, g, h); \
	SIGMA(e, 6, 11, VPRORD, 25, h); \
	VPADDD      h, d, d; \
	MIX(MAJORITY, a, b, c, h); \
	SIGMA(a, 2, 13, VPRORD, 22, h)

// EXTEND replaces word t of the schedule by word t+16.
#define EXTEND(t, t1, t9, t14) \
	SIGMA(t1, 7, 18, VPSRLD, 3, t); \
	VPADDD t9, t, t; \
	SIGMA(t14, 17, 19, VPSRLD, 10, t)

#define ACCUMULATE(i, variable) \
	VPADDD    (i*64)(DX), variable, variable; \
	VMOVDQU32 variable, (i*64)(DX)

// func compress(state *[8]vector, messages *[batchSize]*byte, blocks int, rounds *[64]uint32, swaps *[8]vector)
TEXT ·compress(SB), NOSPLIT, $0-40
	MOVQ state+0(FP), DX
	MOVQ messages+8(FP), SI
	MOVQ blocks+16(FP), CX
	MOVQ rounds+24(FP), AX
	MOVQ swaps+32(FP), R8
	XORQ DI, DI

	VBROADCASTI32X4 bigEndian<>(SB), Z29
	VMOVDQU32       0(DX), Z0
	VMOVDQU32       64(DX), Z1
	VMOVDQU32       128(DX), Z2
	VMOVDQU32       192(DX), Z3
	VMOVDQU32       256(DX), Z4
	VMOVDQU32       320(DX), Z5
	VMOVDQU32       384(DX), Z6
	VMOVDQU32       448(DX), Z7

block:
	LOAD(0, Z8); LOAD(1, Z9); LOAD(2, Z10); LOAD(3, Z11)
	LOAD(4, Z12); LOAD(5, Z13); LOAD(6, Z14); LOAD(7, Z15)
	LOAD(8, Z16); LOAD(9, Z17); LOAD(10, Z18); LOAD(11, Z19)
	LOAD(12, Z20); LOAD(13, Z21); LOAD(14, Z22); LOAD(15, Z23)
	STAGE(0, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23)
	STAGE(1, Z8, Z10, Z9, Z11, Z12, Z14, Z13, Z15, Z16, Z18, Z17, Z19, Z20, Z22, Z21, Z23)
	STAGE(2, Z8, Z12, Z9, Z13, Z10, Z14, Z11, Z15, Z16, Z20, Z17, Z21, Z18, Z22, Z19, Z23)
	STAGE(3, Z8, Z16, Z9, Z17, Z10, Z18, Z11, Z19, Z12, Z20, Z13, Z21, Z14, Z22, Z15, Z23)
	MOVQ AX, R9
	MOVQ $4, R10

sixteen:
	ROUND(0, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8)
	ROUND(1, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z9)
	ROUND(2, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z10)
	ROUND(3, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z11)
	ROUND(4, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z12)
	ROUND(5, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z13)
	ROUND(6, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z14)
	ROUND(7, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z15)
	ROUND(8, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z16)
	ROUND(9, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z17)
	ROUND(10, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z5, Z18)
	ROUND(11, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z4, Z19)
	ROUND(12, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z3, Z20)
	ROUND(13, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z2, Z21)
	ROUND(14, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z1, Z22)
	ROUND(15, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z0, Z23)
	DECQ R10
	JZ   done
	EXTEND(Z8, Z9, Z17, Z22)
	EXTEND(Z9, Z10, Z18, Z23)
	EXTEND(Z10, Z11, Z19, Z8)
	EXTEND(Z11, Z12, Z20, Z9)
	EXTEND(Z12, Z13, Z21, Z10)
	EXTEND(Z13, Z14, Z22, Z11)
	EXTEND(Z14, Z15, Z23, Z12)
	EXTEND(Z15, Z16, Z8, Z13)
	EXTEND(Z16, Z17, Z9, Z14)
	EXTEND(Z17, Z18, Z10, Z15)
	EXTEND(Z18, Z19, Z11, Z16)
	EXTEND(Z19, Z20, Z12, Z17)
	EXTEND(Z20, Z21, Z13, Z18)
	EXTEND(Z21, Z22, Z14, Z19)
	EXTEND(Z22, Z23, Z15, Z20)
	EXTEND(Z23, Z8, Z16, Z21)
	ADDQ $64, R9
	JMP  sixteen

done:
	ACCUMULATE(0, Z0); ACCUMULATE(1, Z1); ACCUMULATE(2, Z2); ACCUMULATE(3, Z3)
	ACCUMULATE(4, Z4); ACCUMULATE(5, Z5); ACCUMULATE(6, Z6); ACCUMULATE(7, Z7)
	ADDQ $64, DI
	DECQ CX
	JNZ  block
	VZEROUPPER
	RET

DATA  bigEndian<>+0(SB)/8, $0x0405060700010203
DATA  bigEndian<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL bigEndian<>(SB), RODATA, $16
