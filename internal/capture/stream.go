package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"ovc.example/ovc/internal/chunk"
)

// receive writes all that r gives to the file.
func (f *sink) receive(r io.Reader) error {
	buffer := make([]byte, 256<<10)
	for {
		n, err := io.ReadFull(r, buffer)
		if err := f.write(buffer[:n], f.size); err != nil {
			return err
		}
		f.size += int64(n)
		switch {
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return f.setSize(f.size)
		case err != nil:
			return fmt.Errorf("receiving %s: %w", f.path, err)
		}
	}
}

const (
	// runStateSection starts the section of a stream that names the guest's run state: its
	// own name, instance and version. The name's length follows, and the name in 100 bytes.
	runStateSection = "\x0bglobalstate\x00\x00\x00\x00\x00\x00\x00\x01"
	statePaused     = "\x00\x00\x00\x07paused\x00"
	stateRunning    = "\x00\x00\x00\x08running"
	// streamTail is how far from the end that section is looked for.
	streamTail = 8 << 20
)

// markRunning makes the stream of a guest that was stopped only for the capture say
// "running", so that it goes on when it is loaded. A stream of another shape stays as it is.
func (f *sink) markRunning() error {
	start := max(0, f.size-streamTail)
	tail := make([]byte, f.size-start)
	if err := chunk.ReadFull(f.file, tail, start); err != nil {
		return f.named(err)
	}
	at := findPaused(tail)
	if at < 0 {
		return nil
	}
	_, err := f.file.WriteAt([]byte(stateRunning), start+int64(at))
	return f.named(err)
}

// findPaused returns where the end of a stream has statePaused as its run state, or -1.
func findPaused(tail []byte) int {
	// The guest's RAM can hold the same bytes. The real section comes later, if the
	// description in JSON that ends the stream lists it.
	at := bytes.LastIndex(tail, []byte(runStateSection))
	description := tail[bytes.LastIndexByte(tail, 0)+1:]
	if at < 0 || !bytes.HasPrefix(tail[at+len(runStateSection):], []byte(statePaused)) || !bytes.Contains(description, []byte(`"globalstate"`)) {
		return -1
	}
	return at + len(runStateSection)
}
