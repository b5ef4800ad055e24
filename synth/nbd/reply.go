package nbd

import (
	"net"
	"slices"
	"sync"
)

const (
	maxReplyHeader = 28
	// batchSize is how many bytes of small replies may share one write.
	batchSize = 64 << 10
)

// finish replies to a request and frees its buffers.
func (s *session) finish(r request, result errno) {
	defer s.release(r.data)
	var space [maxReplyHeader]byte
	chunk := func(kind uint16, length int) []byte {
		return appendChunkHeader(space[:0], r, chunkFlagDone, kind, length)
	}
	switch {
	case !s.structured:
		var data payload
		if r.command == cmdRead && result == success {
			data = r.data
		}
		s.out.add(be.AppendUint64(be.AppendUint32(be.AppendUint32(space[:0], magicSimpleReply), uint32(result)), r.cookie), data)
	case result != success:
		// No message goes with it: a device's errors name the server's files.
		s.out.add(be.AppendUint16(be.AppendUint32(chunk(chunkError, 6), uint32(result)), 0), nil)
	case r.command == cmdRead && r.length > 0:
		s.sendData(s.lastChunk(r), chunkFlagDone)
	case r.command == cmdBlockStatus:
		s.out.add(be.AppendUint32(chunk(chunkBlockStatus, 4+r.data.length()), allocationContextID), r.data)
	default:
		s.out.add(chunk(chunkNone, 0), nil)
	}
}

func appendChunkHeader(b []byte, r request, flags, kind uint16, length int) []byte {
	b = be.AppendUint16(be.AppendUint16(be.AppendUint32(b, magicStructuredReply), flags), kind)
	return be.AppendUint32(be.AppendUint64(b, r.cookie), uint32(length))
}

// sendData sends the data of r as one chunk of a structured reply.
func (s *session) sendData(r request, flags uint16) {
	var space [maxReplyHeader]byte
	s.out.add(be.AppendUint64(appendChunkHeader(space[:0], r, flags, chunkData, 8+r.data.length()), uint64(r.off)), r.data)
}

// replyWriter batches small replies, and sends large ones without copying them.
type replyWriter struct {
	conn    net.Conn
	fail    func(error)
	sending stopwatch

	mu      sync.Mutex
	pending []byte
}

func newReplyWriter(conn net.Conn, fail func(error)) *replyWriter {
	return &replyWriter{conn: conn, fail: fail, pending: make([]byte, 0, batchSize+maxReplyHeader)}
}

// add queues or sends a reply. It keeps neither argument.
func (w *replyWriter) add(header []byte, data payload) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending = append(w.pending, header...)
	if len(data) == 1 && len(w.pending)+len(data[0]) <= batchSize {
		w.pending = append(w.pending, data[0]...)
	} else if len(data) > 0 || len(w.pending) > batchSize {
		w.send(data)
	}
}

func (w *replyWriter) flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pending) > 0 {
		w.send(nil)
	}
}

// send writes what is pending and then data. It goes a socket buffer at a time,
// so that the stopwatch tells a slow client from one that has stopped.
func (w *replyWriter) send(data payload) {
	defer w.sending.stop()
	parts := append(net.Buffers{w.pending}, data...)
	w.pending = w.pending[:0]
	for group := range slices.Chunk(parts, 1+socketBuffer/pieceSize) {
		w.sending.start()
		if _, err := group.WriteTo(w.conn); err != nil {
			w.fail(err)
			return
		}
	}
}
