package nbd

import (
	"bytes"
	"slices"
	"testing"
)

// FuzzOptionAndRequest frames what FuzzConnection has to guess: one option, and then one request.
// Only a change may alter the device, and only in its range.
func FuzzOptionAndRequest(f *testing.F) {
	const size = 3 * pieceSize
	named := []byte("\x00\x00\x00\x04disk")
	queries := slices.Concat(named, []byte("\x00\x00\x00\x02\x00\x00\x00\x05base:\x00\x00\x00\x0f"+allocationContext))
	for option, data := range [][]byte{
		optList: nil, optStartTLS: nil, optInfo: slices.Concat(named, []byte{0, 2, 0, infoName, 0, infoBlockSize}),
		optListMetaContext: queries, optSetMetaContext: queries,
	} {
		for command := range uint16(cmdBlockStatus + 1) {
			f.Add(option%2 == 0, uint32(option), data, command, uint16(option%3), int64(100), uint32(pieceSize+9))
		}
	}
	sound := newDevice(size).content
	f.Fuzz(func(t *testing.T, structured bool, option uint32, data []byte, command, flags uint16, off int64, length uint32) {
		script := be.AppendUint32(nil, flagFixedNewstyle|flagNoZeroes)
		if structured {
			script = append(script, optionBytes(optStructuredReply, nil)...)
		}
		script = slices.Concat(script, optionBytes(option, data), optionBytes(optExportName, nil), requestBytes(command, flags, off, length))
		if command == cmdWrite {
			script = append(script, make([]byte, min(length, size))...)
		}
		d := newDevice(size)
		s := newServer([]Export{d.export("disk")}, Options{})
		s.serveConn(t.Context(), scripted{script: bytes.NewReader(script)})
		if !s.budget.pieces.TryAcquire(serverPieces) {
			t.Error("buffers were not given back")
		}
		if slices.Contains([]uint16{cmdWrite, cmdTrim, cmdWriteZeroes}, command) && off >= 0 && off <= size-int64(length) {
			copy(d.content[off:][:length], sound[off:])
		}
		if !bytes.Equal(d.content, sound) {
			t.Error("the device has changed elsewhere")
		}
	})
}
