package swarm

import (
	"slices"
	"time"
)

const (
	// maxPending is the most claims, and the most asks, that are kept for one peer.
	maxPending = 256
	// uploadTurn is how long a peer that does not finish can keep others waiting.
	uploadTurn = time.Second
)

// uploads gives peers their turns. A piece that goes to all at once reaches all of
// them late; one that goes to a few at a time is soon being passed on by those.
type uploads struct {
	waiting, sending []upload
	uploadRoom       room
}

type upload struct {
	to     *peer
	number int
	urgent bool
	began  time.Time
}

func newUploads() uploads { return uploads{uploadRoom: newRoom(2)} }

// room is how many pieces may be under way at once. It grows while they are quick.
type room struct{ least, size int }

const (
	maxRoom    = 32
	quickPiece = 100 * time.Millisecond
)

func newRoom(least int) room { return room{least, least} }

func (r *room) adapt(took time.Duration) {
	if took < quickPiece {
		r.size = min(r.size+1, maxRoom)
	} else {
		r.size = max(r.size-1, r.least)
	}
}

// The methods below need m.mu.

func find(list []upload, p *peer, number int) int {
	return slices.IndexFunc(list, func(u upload) bool { return u.to == p && u.number == number })
}

func (m *Member) queueUpload(p *peer, number int, urgent bool) {
	if i := find(m.waiting, p, number); i >= 0 {
		m.waiting[i].urgent = urgent
	} else if find(m.sending, p, number) < 0 && p.queued < maxPending && m.store.state(number) == shared {
		m.waiting = append(m.waiting, upload{to: p, number: number, urgent: urgent})
		p.queued++
	}
}

// endUpload is for a piece that a peer now has, or no longer wants.
func (m *Member) endUpload(p *peer, number int, arrived bool) {
	if i := find(m.waiting, p, number); i >= 0 {
		m.waiting = slices.Delete(m.waiting, i, i+1)
		p.queued--
	}
	if i := find(m.sending, p, number); i >= 0 {
		if arrived {
			m.uploadRoom.adapt(time.Since(m.sending[i].began))
		}
		m.sending = slices.Delete(m.sending, i, i+1)
	}
}

func (m *Member) dropUploads(p *peer) {
	toPeer := func(u upload) bool { return u.to == p }
	m.waiting, m.sending = slices.DeleteFunc(m.waiting, toPeer), slices.DeleteFunc(m.sending, toPeer)
}

// grantUploads serves readers that wait first, and otherwise in order.
func (m *Member) grantUploads(now time.Time) {
	m.sending = slices.DeleteFunc(m.sending, func(u upload) bool { return now.Sub(u.began) > uploadTurn })
	for len(m.waiting) > 0 && len(m.sending) < m.uploadRoom.size {
		i := max(0, slices.IndexFunc(m.waiting, func(u upload) bool { return u.urgent }))
		u := m.waiting[i]
		u.began = now
		m.waiting, m.sending = slices.Delete(m.waiting, i, i+1), append(m.sending, u)
		u.to.queued--
		u.to.tell(verbGrant, u.number)
	}
}
