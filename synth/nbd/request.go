package nbd

import (
	"errors"
	"fmt"
	"io"
	"syscall"
)

// maxExtents bounds the work and the reply of one block status request.
const maxExtents = 4096

type request struct {
	flags   uint16
	command uint16
	cookie  uint64
	off     int64
	length  int64
	data    payload
}

// parseRequest fails for what leaves no way to go on with the connection.
func parseRequest(b []byte) (request, error) {
	r := request{
		flags:   be.Uint16(b[4:]),
		command: be.Uint16(b[6:]),
		cookie:  be.Uint64(b[8:]),
		off:     int64(be.Uint64(b[16:])),
		length:  int64(be.Uint32(b[24:])),
	}
	if be.Uint32(b) != magicRequest {
		return r, errors.New("the client sent a malformed request")
	}
	if r.movesData() && r.length > maxPayload {
		return r, fmt.Errorf("the client asked to move %d bytes at once, and the limit is %d", r.length, maxPayload)
	}
	return r, nil
}

func (r request) movesData() bool { return r.command == cmdRead || r.command == cmdWrite }

func (r request) changesData() bool {
	return r.command == cmdWrite || r.command == cmdTrim || r.command == cmdWriteZeroes
}

func (r request) payloadLength() int {
	if r.movesData() {
		return int(r.length)
	}
	return 0
}

// check returns the error for a request that must not reach the device.
func (s *session) check(r request) errno {
	allowed := uint16(flagFUA)
	switch r.command {
	case cmdRead:
		allowed |= flagDontFragment
	case cmdWriteZeroes:
		allowed |= flagNoHole // How zeros are stored is the device's business.
	case cmdBlockStatus:
		allowed |= flagOneExtent
		if s.allocation != s.export || r.length == 0 {
			return errInvalid
		}
	case cmdWrite, cmdTrim, cmdFlush:
	default:
		return errInvalid
	}
	outside := r.off < 0 || r.off > s.export.Image.Size()-r.length
	switch {
	case r.flags&^allowed != 0:
		return errInvalid
	case r.changesData() && s.export.Writer == nil:
		return errPerm
	case outside && (r.command == cmdWrite || r.command == cmdWriteZeroes):
		return errNoSpace
	case outside:
		return errInvalid
	}
	return success
}

// execute carries out a request, and leaves the payload of its reply in r.data.
func (s *session) execute(r request) errno {
	if result := s.check(r); result != success {
		return result
	}
	err := s.call(r)
	if err == nil {
		return success
	}
	s.server.report(fmt.Errorf("NBD export %q, %d bytes at %d: %w", s.export.Name, r.length, r.off, err))
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		return errNoSpace
	}
	return errIO
}

func (s *session) call(r request) (err error) {
	writer := s.export.Writer
	switch {
	case r.command == cmdFlush && writer != nil:
		return writer.Flush()
	case r.command == cmdFlush, r.length == 0:
		return nil
	case r.command == cmdRead:
		return s.readAndStream(r)
	case r.command == cmdBlockStatus:
		return s.blockStatus(r)
	case r.command == cmdWrite:
		err = transfer(r, writer.WriteAt)
	default:
		err = writer.Zero(r.off, r.length)
	}
	if err == nil && r.flags&flagFUA != 0 {
		return writer.Flush()
	}
	return err
}

// streamStep is how many pieces of a large read go out in one chunk.
const streamStep = 2

// lastChunk returns the part of a read that its final reply carries.
func (s *session) lastChunk(r request) request {
	if s.structured && r.flags&flagDontFragment == 0 {
		return r.pieces((len(r.data)-1)/streamStep*streamStep, len(r.data))
	}
	return r
}

func (r request) pieces(from, to int) request {
	r.off, r.data = r.off+int64(from)*pieceSize, r.data[from:to]
	return r
}

// readAndStream sends all of a read but its last chunk as it goes, so that the
// client takes in one chunk while the device makes the next.
func (s *session) readAndStream(r request) error {
	last := s.lastChunk(r)
	for from := 0; from < len(r.data)-len(last.data); from += streamStep {
		part := r.pieces(from, from+streamStep)
		if err := transfer(part, s.export.Image.ReadAt); err != nil {
			return err
		}
		s.sendData(part, 0)
	}
	return transfer(last, s.export.Image.ReadAt)
}

// transfer treats a short read as a failure, since the rest of the piece holds
// the data of some earlier request.
func transfer(r request, move func([]byte, int64) (int, error)) error {
	for i, part := range r.data {
		n, err := move(part, r.off+int64(i)*pieceSize)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if n < len(part) {
			return io.ErrUnexpectedEOF
		}
	}
	return nil
}

func (s *session) blockStatus(r request) error {
	extents, limit := r.data[0], 8*maxExtents
	if r.flags&flagOneExtent != 0 {
		limit = 8
	}
	off, end := r.off, r.off+r.length
	reach := func(to int64, state uint32) {
		if to = min(to, end); to > off && len(extents) < limit {
			extents, off = be.AppendUint32(be.AppendUint32(extents, uint32(to-off)), state), to
		}
	}
	for off < end && len(extents) < limit {
		data, err := s.export.Image.NextData(off)
		switch {
		case err != nil:
			return err
		case data.Len() == 0:
			reach(end, stateHole)
		case data.End <= off || data.Len() < 0:
			reach(end, stateData) // The answer makes no sense, and this one is always true.
		default:
			reach(data.Start, stateHole)
			reach(data.End, stateData)
		}
	}
	r.data[0] = extents
	return nil
}
