#include "textflag.h"

// func Prefetch(lines []Line)
TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ lines_base+0(FP), DI
	MOVQ lines_len+8(FP), DX
	LEAQ (DI)(DX*8), DX
	JMP  test

loop:
	MOVQ       (DI), BX
	PREFETCHT0 (BX)
	ADDQ       $8, DI

test:
	CMPQ DI, DX
	JCS  loop
	RET

// func PrefetchToWrite(lines []Line)
TEXT ·PrefetchToWrite(SB), NOSPLIT, $0-24
	MOVQ lines_base+0(FP), DI
	MOVQ lines_len+8(FP), DX
	LEAQ (DI)(DX*8), DX
	JMP  test

loop:
	MOVQ (DI), BX

	// PREFETCHW (BX), which the assembler does not know.
	BYTE $0x0F; BYTE $0x0D; BYTE $0x0B
	ADDQ $8, DI

test:
	CMPQ DI, DX
	JCS  loop
	RET
