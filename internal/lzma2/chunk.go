package lzma2

// The control bytes that begin a chunk. Each of the packed kinds does what the
// one before it does, and their low five bits are the top of the content's size.
const (
	endOfStream      = 0x00
	storedResetDict  = 0x01
	stored           = 0x02
	packed           = 0x80
	packedResetState = 0xA0
	packedProperties = 0xC0
	packedResetDict  = 0xE0
)

const (
	maxChunkBody    = 1 << 16
	maxChunkContent = 1 << 21
)

// appendStored appends data as uncompressed chunks.
func appendStored(dst, data []byte, resetDict bool) []byte {
	for len(data) > 0 {
		n, control := min(len(data), maxChunkBody), byte(stored)
		if resetDict {
			control, resetDict = storedResetDict, false
		}
		dst = append(append(dst, control, byte((n-1)>>8), byte(n-1)), data[:n]...)
		data = data[n:]
	}
	return dst
}

func storedSize(n int) int { return n + 3*((n+maxChunkBody-1)/maxChunkBody) }

// chunkWriter gives each chunk the resets that its place in the stream calls for.
type chunkWriter struct {
	out        []byte
	properties properties
	control    byte // Of the next packed chunk.
}

func (w *chunkWriter) store(data []byte) {
	if len(data) > 0 {
		w.out = appendStored(w.out, data, w.control == packedResetDict)
		w.control = min(w.control, packedProperties)
	}
}

// pack writes a chunk whose body stands for size bytes.
func (w *chunkWriter) pack(body []byte, size int) {
	size, n := size-1, len(body)-1
	w.out = append(w.out, w.control|byte(size>>16), byte(size>>8), byte(size), byte(n>>8), byte(n))
	if w.control >= packedProperties {
		w.out = append(w.out, w.properties.pack())
	}
	w.out, w.control = append(w.out, body...), packed
}
