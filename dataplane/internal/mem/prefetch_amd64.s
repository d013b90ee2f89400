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
