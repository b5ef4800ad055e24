package filter

import "encoding/binary"

// ripOpcodes are the opcodes whose operand is converted when it is relative to RIP.
var ripOpcodes = [256]bool{0x8d: true, 0x8b: true, 0x89: true, 0x3b: true, 0x39: true, 0xff: true, 0x10: true, 0x28: true, 0x6f: true, 0x7e: true}

// x86Operand reports whether the instruction bytes previous and last are followed by a relative address.
func x86Operand(previous, last byte) bool {
	return last == 0xe8 || last&0xc7 == 0x05 && ripOpcodes[previous]
}

// nearX86 reports whether an operand is within 16 MiB, which conversion does not change.
func nearX86(operand []byte) bool { return operand[3] == 0 || operand[3] == 0xff }

func convertX86(code []byte, position int, toAbsolute bool) {
	var previous byte
	for i := 0; i+5 <= len(code); i++ {
		last := code[i]
		if !x86Operand(previous, last) {
			previous = last
			continue
		}
		// Even an operand that stays as it is gets skipped, so both directions take the same steps.
		operand := code[i+1 : i+5]
		i, previous = i+4, 0
		if !nearX86(operand) {
			continue
		}
		next := uint32(position + i + 1)
		if !toAbsolute {
			next = -next
		}
		address := binary.LittleEndian.Uint32(operand) + next
		binary.LittleEndian.PutUint32(operand, uint32(int32(address<<7)>>7))
	}
}

const (
	branchLinkOpcode = 0x25 // the top six bits of BL
	branchOffsetMask = 1<<26 - 1
)

func convertARM64(code []byte, position int, toAbsolute bool) {
	for i := -position & 3; i+4 <= len(code); i += 4 {
		instruction := binary.LittleEndian.Uint32(code[i:])
		if instruction>>26 != branchLinkOpcode {
			continue
		}
		here := uint32(position+i) / 4
		if !toAbsolute {
			here = -here
		}
		binary.LittleEndian.PutUint32(code[i:], branchLinkOpcode<<26|(instruction+here)&branchOffsetMask)
	}
}
