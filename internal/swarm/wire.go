package swarm

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	protocolName   = "\x13BitTorrent protocol"
	infoHashOffset = 28
	handshakeSize  = 68

	// maxMessage has room for a block, and for the bitfield of the largest torrent.
	maxMessage = 32 << 10
	// maxUnsent is the messages that a peer may leave unread before it is dropped.
	maxUnsent = 2048
	// maxUnanswered is the requests that a peer may send between two of the engine's writes.
	// The engine buffers a refusal for each that it has no room for, without limit.
	maxUnanswered = 16 * maxRequests

	firstNudge = 10 * time.Millisecond
	lastNudge  = 640 * time.Millisecond
)

var errProtocol = errors.New("the peer broke the protocol")

// wire stands between a connection and the engine. The engine writes straight
// through it, and reads only what the member passes on or makes up.
//
// That is how the member chooses who sends what. Left to itself the engine asks a
// seed as readily as a peer, and moves a request between the holders of a piece
// when the answer is already on its way.
type wire struct {
	net.Conn
	in        *bufio.Reader
	engineEnd *io.PipeReader
	memberEnd *io.PipeWriter

	unsent     chan []byte
	written    atomic.Int64 // by the engine
	unanswered atomic.Int64 // requests since the engine last began to write

	closed    chan struct{}
	closeOnce sync.Once

	nudgeMu    sync.Mutex
	nudgeTimer *time.Timer
	nudgePause time.Duration
}

func newWire(conn net.Conn) *wire {
	w := &wire{Conn: conn, in: bufio.NewReaderSize(conn, maxMessage+4), unsent: make(chan []byte, maxUnsent), closed: make(chan struct{})}
	w.engineEnd, w.memberEnd = io.Pipe()
	return w
}

// Write is for the engine. The member's messages wait until it has written its
// handshake and its first message, which tells the peer how to answer them.
func (w *wire) Write(data []byte) (int, error) {
	w.unanswered.Store(0)
	n, err := w.Conn.Write(data)
	if after := w.written.Add(int64(n)); after > handshakeSize && after-int64(n) <= handshakeSize {
		go w.keepSending()
	}
	return n, err
}

func (w *wire) keepSending() {
	for {
		select {
		case <-w.closed:
			return
		case message := <-w.unsent:
			if _, err := w.Conn.Write(message); err != nil {
				w.drop()
			}
		}
	}
}

func (w *wire) Read(p []byte) (int, error) { return w.engineEnd.Read(p) }

// SetDeadline cannot fail, as it would on a dropped wire: the engine panics if it does.
func (w *wire) SetDeadline(deadline time.Time) error {
	if w.Conn.SetDeadline(deadline) != nil {
		w.drop()
	}
	return nil
}

func (w *wire) Close() error {
	w.drop()
	return nil
}

func (w *wire) drop() {
	w.closeOnce.Do(func() {
		close(w.closed)
		w.Conn.Close()
		w.memberEnd.CloseWithError(net.ErrClosed)
	})
}

// send writes a message to the peer, and does not wait. It cannot land within
// one of the engine's, each of which is in a single Write.
func (w *wire) send(message []byte) {
	select {
	case w.unsent <- message:
	default:
		w.drop()
	}
}

// pass gives the engine bytes as if the peer had sent them.
func (w *wire) pass(message []byte) {
	_, _ = w.memberEnd.Write(message) // It fails only once the wire is closed.
}

// prompt passes on a message that the engine must answer. Its writer can miss
// the signal to do so and sleep for a minute, so a harmless message that also
// wakes it follows a few times.
func (w *wire) prompt(message []byte) {
	w.pass(message)
	w.nudgeMu.Lock()
	defer w.nudgeMu.Unlock()
	w.nudgePause = firstNudge
	if w.nudgeTimer == nil {
		w.nudgeTimer = time.AfterFunc(firstNudge, w.nudge)
	} else {
		w.nudgeTimer.Reset(firstNudge)
	}
}

func (w *wire) nudge() {
	w.pass(message(pp.Interested))
	w.nudgeMu.Lock()
	defer w.nudgeMu.Unlock()
	if w.nudgePause *= 4; w.nudgePause <= lastNudge {
		w.nudgeTimer.Reset(w.nudgePause)
	}
}

// handshake reads the peer's handshake, which the caller passes on.
func (w *wire) handshake(infoHash [20]byte) ([]byte, error) {
	timer := time.AfterFunc(handshakeTimeout, w.drop)
	defer timer.Stop()
	// A client that tries obfuscation first tries again without it, once refused.
	if start, err := w.in.Peek(len(protocolName)); err != nil || string(start) != protocolName {
		return nil, errProtocol
	}
	handshake := make([]byte, handshakeSize)
	if _, err := io.ReadFull(w.in, handshake); err != nil || [20]byte(handshake[infoHashOffset:]) != infoHash {
		return nil, errProtocol
	}
	return handshake, nil
}

// nextMessage returns a message with its length in front, which is good until the next call.
func nextMessage(in *bufio.Reader) ([]byte, error) {
	prefix, err := in.Peek(4)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(prefix)
	if length > maxMessage {
		return nil, errProtocol
	}
	whole, err := in.Peek(4 + int(length))
	if err != nil {
		return nil, err
	}
	_, err = in.Discard(len(whole))
	return whole, err
}

func message(kind pp.MessageType, parts ...[]byte) []byte {
	body := bytes.Join(parts, nil)
	return append(append(binary.BigEndian.AppendUint32(nil, uint32(1+len(body))), byte(kind)), body...)
}

func encodeNumber(number int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(number)) }
