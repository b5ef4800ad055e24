package nbd

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"
)

// Payloads are held in pieces of one size, so that any freed piece suits any
// request and the memory in use is the memory counted. A request takes at least
// one piece, which also bounds how many run at once.
const (
	pieceSize    = 128 << 10
	serverPieces = 64 << 20 / pieceSize
	// sessionPieces leave room beside one request of the largest size.
	sessionPieces = (maxPayload + 4<<20) / pieceSize
)

type piece = [pieceSize]byte

var piecePool sync.Pool

func piecesFor(length int) int { return max(1, (length+pieceSize-1)/pieceSize) }

// payload is the data of a request or a reply. All its slices start a piece.
type payload [][]byte

func newPayload(length int) payload {
	p := make(payload, piecesFor(length))
	for i := range p {
		buffer, ok := piecePool.Get().(*piece)
		if !ok {
			buffer = new(piece)
		}
		p[i] = buffer[:min(pieceSize, length-i*pieceSize)]
	}
	return p
}

func (p payload) length() int { return (len(p)-1)*pieceSize + len(p[len(p)-1]) }

func (p payload) free() {
	for _, part := range p {
		piecePool.Put((*piece)(part[:pieceSize]))
	}
}

// budget counts the pieces that a connection, or the whole server, may yet take.
type budget struct {
	pieces  *semaphore.Weighted
	waiting atomic.Int32
}

func newBudget(pieces int64) *budget { return &budget{pieces: semaphore.NewWeighted(pieces)} }

// take calls beforeWait if it has to wait.
func (b *budget) take(ctx context.Context, pieces int, beforeWait func()) error {
	if b.pieces.TryAcquire(int64(pieces)) {
		return nil
	}
	beforeWait()
	b.waiting.Add(1)
	defer b.waiting.Add(-1)
	return b.pieces.Acquire(ctx, int64(pieces))
}

func (b *budget) give(pieces int) { b.pieces.Release(int64(pieces)) }
