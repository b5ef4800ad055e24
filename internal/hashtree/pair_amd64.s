//go:build !purego

#include "textflag.h"

// Each lane has its state in two registers and its message schedule in four.
// X0 is the operand that SHA256RNDS2 implies, X13 a temporary, X14 the byte order.

#define LOAD(from, offset, words) \
	MOVOU  offset(from), words; \
	PSHUFB X14, words

// ROUNDS does rounds 4*quad to 4*quad+3.
#define ROUNDS(quad, abef, cdgh, words) \
	MOVOU       (quad*16)(AX), X0; \
	PADDD       words, X0; \
	SHA256RNDS2 X0, abef, cdgh; \
	PSHUFD      $0x0e, X0, X0; \
	SHA256RNDS2 X0, cdgh, abef

// EXTEND replaces the oldest four words of the schedule by the next four.
#define EXTEND(oldest, older, newer, newest) \
	SHA256MSG1 older, oldest; \
	MOVO       newest, X13; \
	PALIGNR    $4, newer, X13; \
	PADDD      X13, oldest; \
	SHA256MSG2 newest, oldest

#define EARLY(quad, a, b) \
	LOAD(SI, (quad*16), a); \
	LOAD(DI, (quad*16), b); \
	ROUNDS(quad, X1, X2, a); \
	ROUNDS(quad, X7, X8, b)

#define LATER(quad, a0, a1, a2, a3, b0, b1, b2, b3) \
	EXTEND(a0, a1, a2, a3); \
	EXTEND(b0, b1, b2, b3); \
	ROUNDS(quad, X1, X2, a0); \
	ROUNDS(quad, X7, X8, b0)

#define SIXTEEN(q0, q1, q2, q3) \
	LATER(q0, X3, X4, X5, X6, X9, X10, X11, X12); \
	LATER(q1, X4, X5, X6, X3, X10, X11, X12, X9); \
	LATER(q2, X5, X6, X3, X4, X11, X12, X9, X10); \
	LATER(q3, X6, X3, X4, X5, X12, X9, X10, X11)

#define ACCUMULATE(offset, half) \
	MOVOU offset(DX), X13; \
	PADDD X13, half; \
	MOVOU half, offset(DX)

// func compressPair(states *[2]state, a, b *byte, blocks int, constants *[64]uint32)
TEXT ·compressPair(SB), NOSPLIT, $0-40
	MOVQ  states+0(FP), DX
	MOVQ  a+8(FP), SI
	MOVQ  b+16(FP), DI
	MOVQ  blocks+24(FP), CX
	MOVQ  constants+32(FP), AX
	MOVOU bigEndian<>(SB), X14
	MOVOU 0(DX), X1
	MOVOU 16(DX), X2
	MOVOU 32(DX), X7
	MOVOU 48(DX), X8

block:
	EARLY(0, X3, X9)
	EARLY(1, X4, X10)
	EARLY(2, X5, X11)
	EARLY(3, X6, X12)
	SIXTEEN(4, 5, 6, 7)
	SIXTEEN(8, 9, 10, 11)
	SIXTEEN(12, 13, 14, 15)
	ACCUMULATE(0, X1)
	ACCUMULATE(16, X2)
	ACCUMULATE(32, X7)
	ACCUMULATE(48, X8)
	ADDQ $64, SI
	ADDQ $64, DI
	DECQ CX
	JNZ  block
	RET

DATA  bigEndian<>+0(SB)/8, $0x0405060700010203
DATA  bigEndian<>+8(SB)/8, $0x0c0d0e0f08090a0b
GLOBL bigEndian<>(SB), RODATA, $16

// func extendedFeatures() uint32
TEXT ·extendedFeatures(SB), NOSPLIT, $0-4
	MOVL $7, AX
	XORL CX, CX
	CPUID
	MOVL BX, ret+0(FP)
	RET
