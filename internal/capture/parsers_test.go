package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"testing"
)

// snapshotFile is a qcow2, cut down to what extractState reads, with a state of 5 bytes.
// A patch goes over its header and its snapshot table, and another over the first entry of each table.
func snapshotFile(head, l1, l2 []byte) []byte {
	file := make([]byte, 3<<16+5)
	for off, value := range map[int]uint64{56: 1, 64: 128, 128: 1 << 16, 136: 1 << 32, 160: 16, 168: 5, 1 << 16: 2 << 16, 2 << 16: 1<<63 | 3<<16} {
		binary.BigEndian.PutUint64(file[off:], value)
	}
	copy(file[3<<16:], "state")
	copy(file[56:], head)
	copy(file[1<<16:], l1)
	copy(file[2<<16:], l2)
	return file
}

func extract(file []byte) (state []byte, size int64, err error) {
	size, err = extractState(bytes.NewReader(file), int64(len(file)), func(data []byte, _ int64) error {
		state = append(state, data...)
		return nil
	})
	return state, size, err
}

func TestOnlyAPlainStateIsExtracted(t *testing.T) {
	if state, _, err := extract(snapshotFile(nil, nil, nil)); string(state) != "state" || err != nil {
		t.Fatalf("got %q, %v", state, err)
	}
	huge := snapshotFile(nil, nil, nil)
	huge[168] = 0x7f
	for name, file := range map[string][]byte{
		"no snapshot": snapshotFile(make([]byte, 8), nil, nil), "unallocated": snapshotFile(nil, make([]byte, 8), nil),
		"compressed": snapshotFile(nil, nil, []byte{0x40}), "cut short": snapshotFile(nil, nil, nil)[:3<<16+4], "longer than the file": huge,
	} {
		if _, _, err := extract(file); !errors.Is(err, errOddSnapshot) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzExtractState(f *testing.F) {
	f.Add(snapshotFile(nil, nil, nil)[56:176], []byte{0x80}, []byte{0x80})
	f.Fuzz(func(t *testing.T, head, l1, l2 []byte) {
		file := snapshotFile(head, l1, l2)
		if state, size, err := extract(file); len(state) > len(file) || err == nil && int64(len(state)) != size {
			t.Errorf("got %d bytes and the length %d", len(state), size)
		}
	})
}

func FuzzSharedFile(f *testing.F) {
	f.Add("1000-3000 rw-p 00000000 fe:00 7   /private\n5000-7000 rw-s 00000000 fe:00 8   /a b (deleted)\n", int64(0x2000))
	f.Fuzz(func(t *testing.T, maps string, size int64) {
		if name, err := sharedFile(strings.NewReader(maps), size); err == nil && (size <= 0 || !strings.Contains(maps, name) || !strings.Contains(maps, "rw-s")) {
			t.Errorf("got %q", name)
		}
	})
}

func FuzzRAMIsNeverTakenForTheRunState(f *testing.F) {
	const section = runStateSection + statePaused
	f.Add(section + `"globalstate"`)
	f.Add(runStateSection)
	f.Fuzz(func(t *testing.T, ram string) {
		if at := findPaused([]byte(ram + section + "\x00\x06" + `{"name": "globalstate"}`)); at != len(ram)+len(runStateSection) {
			t.Errorf("the run state is found at %d", at)
		}
		if at := findPaused([]byte(ram + "\x00\x06" + `{"name": "timer"}`)); at >= 0 {
			t.Errorf("a stream with no run state has one at %d", at)
		}
	})
}
