package unpack

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
)

var errCut = errors.New("the file ends too soon")

// members reads the members of a gzip file, and allows for the zeros with which
// dd and tapes pad it.
type members struct {
	input  *bufio.Reader
	member gzip.Reader
}

func newMembers(input *bufio.Reader) (*members, error) {
	m := &members{input: input}
	return m, m.begin()
}

func (m *members) begin() error {
	err := m.member.Reset(m.input)
	m.member.Multistream(false)
	if err == io.EOF {
		return errCut
	}
	return err
}

func (m *members) Read(p []byte) (int, error) {
	n, err := m.member.Read(p)
	if err != io.EOF {
		return n, err
	}
	for padded := false; ; padded = true {
		switch next, err := m.input.ReadByte(); {
		case err != nil:
			return n, err
		case next != 0 && padded:
			return n, errors.New("data follows the padding")
		case next != 0:
			return n, errors.Join(m.input.UnreadByte(), m.begin())
		}
	}
}

// exactReader fails a read that the file ends within. The zstd decoder asks for
// just what it needs, and would take part of a frame's magic for a clean end.
type exactReader struct{ io.Reader }

func (r exactReader) Read(p []byte) (int, error) {
	n, err := io.ReadFull(r.Reader, p)
	if err == io.ErrUnexpectedEOF {
		err = errCut
	}
	return n, err
}
