// Package swarm shares an overlay among the hosts that start it, over BitTorrent.
//
// The engine moves the blocks. This package decides which piece comes next and
// from whom: a peer if one has it, and otherwise a seed or the origin, which one
// member asks on behalf of all. docs/swarm.md has the rules.
//
// Only cmd/ovc imports it, since the engine is large.
package swarm

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"net"
	"sync"
	"time"

	"github.com/anacrolix/torrent"

	"ovc.example/ovc/internal/fetch"
	"ovc.example/ovc/remote"
)

// DefaultPatience is the Patience of Options that give none.
const DefaultPatience = 5 * time.Second

// Options say whom a member talks to. It reaches nobody else but the origin.
type Options struct {
	// Listen is the TCP address for peers. The default is a free port on loopback.
	Listen string
	// Peers are dialled for as long as the member lasts.
	Peers []string
	// Trackers are http or https URLs, which are asked for more peers.
	Trackers []string
	// Patience is how long a peer may keep a piece waiting.
	Patience time.Duration
	// OnError, if not nil, hears of failures that the swarm may make up for.
	OnError func(error)

	// Tests replace tcp and remote.Open.
	network      network
	originOpener fetch.Opener
}

// Member is one host's part in a swarm. Its methods are safe for concurrent use.
type Member struct {
	opts     Options
	id       peerID
	seed     bool
	born     time.Time
	store    *store
	listener net.Listener
	client   *torrent.Client
	engine   *torrent.Torrent

	life    context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	wake    chan struct{} // for the planner

	// The engine may be called under mu, and never takes mu under a lock of its own.
	mu      sync.Mutex
	arrived sync.Cond
	peers   map[*peer]bool
	records map[identity]record
	dialled map[string]*peer // by address, until the engine takes them
	untried int              // named peers that have neither answered nor failed, and all trackers
	origin  origin
	downloads
	uploads
}

// identity is what a record is kept under. A peer chooses its ID, and so could take
// an honest one's; an IP address alone may be that of many members.
type identity struct {
	host string
	id   peerID
}

func (p *peer) identity() identity { return identity{p.host, p.id} }

// record is what is held against a peer, across its connections.
type record struct {
	banned    bool
	slowUntil time.Time
}

// maxRecords bounds what peers that keep changing their names can take up.
const maxRecords = 4096

// Join starts a member that has nothing yet. It keeps pieces in a scratch file.
func Join(t *Torrent, opts Options) (*Member, error) {
	file, err := scratchFile()
	if err != nil {
		return nil, err
	}
	return start(newStore(t, file), opts, false)
}

// start takes over the store.
func start(pieces *store, opts Options, seed bool) (*Member, error) {
	opts.Patience = cmp.Or(opts.Patience, DefaultPatience)
	opts.network = cmp.Or[network](opts.network, tcp{})
	if opts.originOpener == nil {
		opts.originOpener = remote.Open
	}
	listener, err := opts.network.listen(cmp.Or(opts.Listen, "127.0.0.1:0"))
	if err != nil {
		pieces.close()
		return nil, fmt.Errorf("cannot listen for peers: %w; choose another address", err)
	}
	m := &Member{
		opts: opts, id: newPeerID(), seed: seed, born: time.Now(), store: pieces, listener: listener,
		wake: make(chan struct{}, 1), peers: map[*peer]bool{}, records: map[identity]record{}, dialled: map[string]*peer{},
		untried: len(opts.Peers) + len(opts.Trackers), downloads: newDownloads(pieces.count()), uploads: newUploads(),
	}
	m.arrived.L, m.origin.turn, pieces.checked = &m.mu, make(chan struct{}, 1), m.checked
	m.life, m.stop = context.WithCancelCause(context.Background())
	if err := m.startEngine(); err != nil {
		m.Close()
		return nil, err
	}
	for _, address := range opts.Peers {
		m.running.Go(func() { m.keepConnected(address) })
	}
	for _, tracker := range opts.Trackers {
		m.running.Go(func() { m.keepAnnouncing(tracker) })
	}
	m.running.Go(m.keepPlanning)
	return m, nil
}

// Close leaves the swarm and frees everything.
func (m *Member) Close() {
	m.update(func() { m.stop(fs.ErrClosed) }) // No fetch starts after this.
	if m.client != nil {
		m.client.Close()
	}
	m.listener.Close()
	m.running.Wait()
	m.origin.close()
	m.store.close()
}

// Addr returns the address at which peers reach the member.
func (m *Member) Addr() string { return m.listener.Addr().String() }

// Torrent returns the swarm's torrent.
func (m *Member) Torrent() *Torrent { return m.store.Torrent }

// Stats counts bytes of the overlay, repeats included.
type Stats struct {
	FromOrigin int64 `json:"bytes_from_origin"`
	// FromPeers includes what came from seeds.
	FromPeers int64 `json:"bytes_from_peers"`
	Shared    int64 `json:"bytes_shared"`
}

// Stats returns the counts so far. It works after Close too.
func (m *Member) Stats() Stats {
	engine := m.client.ConnStats()
	return Stats{FromOrigin: m.origin.fetched.Load(), FromPeers: engine.BytesReadData.Int64(), Shared: engine.BytesWrittenData.Int64()}
}

// update makes a change under the lock, and has the planner look at the result.
func (m *Member) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	m.replan()
}

func (m *Member) replan() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Member) untilClosed(then func()) (stop func() bool) { return context.AfterFunc(m.life, then) }

func (m *Member) report(err error) {
	if m.opts.OnError != nil && m.life.Err() == nil {
		m.opts.OnError(err)
	}
}

// admit adds a peer that has given its name, unless that is banned at its address.
func (m *Member) admit(p *peer, id peerID) (admitted bool) {
	m.update(func() {
		p.id = id
		if admitted = !m.records[p.identity()].banned; admitted {
			m.peers[p] = true
		}
	})
	return admitted
}

// leave and hold need m.mu.

func (m *Member) leave(p *peer) {
	delete(m.peers, p)
	m.dropUploads(p)
	for number := range m.active {
		if m.pieces[number].from == p {
			m.unask(number)
		}
	}
	for number := 0; p.claims > 0; number++ {
		m.forgetClaim(p, number)
	}
}

func (m *Member) hold(p *peer, against record) {
	if len(m.records) >= maxRecords {
		clear(m.records)
	}
	against.banned = against.banned || m.records[p.identity()].banned
	m.records[p.identity()] = against
}
