package wire

import "testing"

// FuzzReader reads one value for each byte of kinds.
func FuzzReader(f *testing.F) {
	var seed Writer
	seed.Number(300)
	seed.Size(8192)
	seed.Size(MaxSize - 1)
	seed.Shift(-2 * MaxSize)
	seed.Block([]byte("block"))
	seed.Fixed64(1)
	seed.Block([]byte{1, 7})
	f.Add([]byte(seed), []byte{0, 1, 1, 2, 3, 4, 5, 6, 6, 6}, int64(MaxSize))
	f.Add([]byte("\xfe\xff\xff\xff\xff\xff\xff\x03"), []byte{1}, int64(MaxSize))
	f.Fuzz(func(t *testing.T, data, kinds []byte, limit int64) {
		r := NewReader(data)
		for _, kind := range kinds {
			failed, left := r.Err() != nil, r.Len()
			var got, low, high int64
			switch kind % 7 {
			case 0:
				got, high = r.Number(limit), max(limit, 0)
			case 1:
				got, high = r.Size(limit), max(limit, 0)
			case 2:
				got, low, high = r.Shift(), -2*MaxSize, 2*MaxSize
			case 3:
				got, high = int64(len(r.Block())), int64(left)
			case 4:
				got, high = int64(r.Fixed64()&1), 1
			case 5:
				r = r.Section()
			case 6:
				got, high = int64(r.Byte()), 255
			}
			if got < low || got > high || failed && (got != 0 || r.Err() == nil) || r.Err() == nil && r.Len() >= left {
				t.Fatalf("kind %d gives %d, and leaves %d of %d bytes: %v", kind%7, got, r.Len(), left, r.Err())
			}
		}
	})
}
