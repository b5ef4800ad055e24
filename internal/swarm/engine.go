package swarm

import (
	"crypto/rand"
	"log/slog"
	"time"

	"github.com/anacrolix/torrent"
	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	maxPeers         = 256
	handshakeTimeout = 20 * time.Second

	// blockSize is what one request may ask for, and maxRequests how many the engine queues for a peer.
	blockSize   = 16 << 10
	maxRequests = 1024
)

type peerID [20]byte

func newPeerID() peerID { return peerID([]byte("-OV0001-" + rand.Text())) }

// startEngine starts a BitTorrent client that has no socket of its own. It
// reaches only what its door lets it.
func (m *Member) startEngine() (err error) {
	config := torrent.NewDefaultClientConfig()
	config.NoDHT, config.DisablePEX, config.NoDefaultPortForwarding = true, true, true
	config.DisableWebtorrent, config.DisableWebseeds = true, true
	config.DisableTCP, config.DisableUTP = true, true
	config.ListenHost, config.ListenPort = torrent.LoopbackListenHost, 0
	config.DisableTrackers = true // Its clients trust what trackers send; see keepAnnouncing.

	config.DefaultStorage, config.Slogger = m.store, slog.New(slog.DiscardHandler)
	config.PeerID, config.ExtendedHandshakeClientVersion = string(m.id[:]), "ovc"
	config.Seed, config.DropDuplicatePeerIds, config.DropMutuallyCompletePeers = true, true, false
	config.EstablishedConnsPerTorrent, config.HalfOpenConnsPerTorrent, config.TotalHalfOpenConns = maxPeers, maxPeers, maxPeers
	config.HandshakesTimeout = handshakeTimeout
	config.DialRateLimiter.SetBurst(2 * maxPeers)
	config.MaxUnverifiedBytes = 0 // The member bounds what is under way.
	// With less, the engine can wait for room that only a request it has put off would free.
	config.MaxAllocPeerRequestDataPerConn = maxRequests * blockSize

	// A wire reads the messages, so they cannot be obfuscated.
	config.HeaderObfuscationPolicy = torrent.HeaderObfuscationPolicy{RequirePreferred: true, Preferred: false}
	config.Extensions = pp.NewPeerExtensionBytes(pp.ExtensionBitLtep, pp.ExtensionBitFast)
	extensions := &torrent.LocalLtepProtocolMap{Index: []pp.ExtensionName{swarmExtension}}
	if m.seed {
		extensions.Index = append(extensions.Index, seedExtension)
	}
	config.Callbacks.PeerConnAdded = append(config.Callbacks.PeerConnAdded, func(c *torrent.PeerConn) { c.LocalLtepProtocolMap = extensions })

	if m.client, err = torrent.NewClient(config); err != nil {
		return err
	}
	m.engine, _ = m.client.AddTorrentOpt(torrent.AddTorrentOpts{InfoHash: m.store.infoHash, DisableInitialPieceCheck: true})
	if err := m.engine.SetInfoBytes(m.store.raw); err != nil {
		return err
	}
	m.engine.SetOnWriteChunkError(m.failStore)
	// An engine that has nothing and wants nothing takes no connections.
	m.engine.Piece(m.store.count() - 1).SetPriority(torrent.PiecePriorityNormal)
	m.client.AddListener(door{m.listener, m})
	m.client.AddDialer(door{m.listener, m})
	return nil
}
