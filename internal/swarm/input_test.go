package swarm

import (
	"bufio"
	"bytes"
	"crypto/sha1"
	"io"
	"net"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anacrolix/torrent"
	"github.com/anacrolix/torrent/bencode"
	"github.com/anacrolix/torrent/metainfo"
	pp "github.com/anacrolix/torrent/peer_protocol"

	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/testimage"
)

func TestPiecesGrowWithTheOverlay(t *testing.T) {
	// The sizes decide the info hash, so a change would split swarms between versions.
	for size, want := range map[int64]int64{64: 64 << 10, 256 << 20: 64 << 10, 256<<20 + 1: 128 << 10, 16 << 30: 4 << 20, 512 << 30: 4 << 20} {
		if got := pieceSizeFor(size); got != want {
			t.Errorf("%d bytes have pieces of %d, want %d", size, got, want)
		}
	}
}

func TestTheLargestTorrentIsRead(t *testing.T) {
	largest := newTorrent(format.Digest{1}, maxPieces*maxPieceSize, make([]byte, maxPieces*sha1.Size))
	got, err := parse(largest.File())
	if err != nil || got.InfoHash() != largest.InfoHash() {
		t.Fatal(err)
	}
}

func TestBadTorrentsAreRefusedCheaply(t *testing.T) {
	good := newTorrent(format.Digest{1}, 100_000, make([]byte, 2*sha1.Size))
	edited := func(edit func(*info)) string {
		changed := good.info
		edit(&changed)
		return string(bencode.MustMarshal(metainfo.MetaInfo{InfoBytes: bencode.MustMarshal(changed)}))
	}
	for name, c := range map[string]struct{ content, words string }{
		"empty":        {"", "no torrent"},
		"cut":          {string(good.File()[:50]), "no torrent"},
		"large":        {strings.Repeat("d", maxTorrentSize+1), "larger than 4 MiB"},
		"deep":         {"d1:a" + strings.Repeat("l", 2_000_000) + strings.Repeat("e", 2_000_001), "no torrent"},
		"wide":         {"d1:al" + strings.Repeat("de", 2_000_000) + "ee", "no torrent"},
		"long string":  {"d4:info134217000:xe", "no torrent"},
		"not ours":     {edited(func(i *info) { i.Source = "" }), "no overlay's digest"},
		"public":       {edited(func(i *info) { i.Private = 0 }), "edited"},
		"a path":       {edited(func(i *info) { i.Name = "../x" }), "edited"},
		"piece size":   {edited(func(i *info) { i.PieceSize = 0 }), "edited"},
		"few hashes":   {edited(func(i *info) { i.Length = 1 << 20 }), "edited"},
		"negative":     {edited(func(i *info) { i.Length, i.Pieces = -1, nil }), "edited"},
		"over the top": {edited(func(i *info) { i.Length = 1<<63 - 1 }), "edited"},
	} {
		path := testimage.WriteBytes(t, filepath.Join(t.TempDir(), name), []byte(c.content))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Load(path)
		runtime.ReadMemStats(&after)
		wantError(t, err, path, c.words, "ovc seed")
		if took := after.TotalAlloc - before.TotalAlloc; took > 32<<20 {
			t.Errorf("%s: the refusal took %d bytes", name, took)
		}
	}
}

func FuzzTorrent(f *testing.F) {
	good := newTorrent(format.Digest{1}, 100_000, make([]byte, 2*sha1.Size))
	f.Add(good.File())
	f.Add(bencode.MustMarshal(metainfo.MetaInfo{InfoBytes: good.raw, Announce: "udp://127.0.0.1:1"}))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := parse(data)
		if err != nil {
			return
		}
		var engines metainfo.Info
		must(t, bencode.Unmarshal(got.raw, &engines))
		if !bytes.Contains(data, got.raw) || engines.NumPieces() != got.count() || engines.TotalLength() != got.info.Length {
			t.Errorf("the engine reads %+v", engines)
		}
	})
}

func TestSeedRefusesDamage(t *testing.T) {
	file, index := noiseOverlay(t, 1, 0, smallOverlay...)
	for _, at := range []int64{70, index.Segments[3].Offset, int64(len(file) - 1)} {
		damaged := bytes.Clone(file)
		damaged[at] ^= 1
		path := testimage.WriteBytes(t, filepath.Join(t.TempDir(), "app.ovc"), damaged)
		_, err := Seed(t.Context(), path, "", Options{})
		wantError(t, err, path, "damaged")
	}
}

// greet connects to a member as a client with the fast extension, and sends some bytes.
func (w *world) greet(n *node, data []byte) net.Conn {
	conn, err := w.newHost().dial(w.t.Context(), n.host.address())
	must(w.t, err)
	w.t.Cleanup(func() { conn.Close() })
	_, err = conn.Write(append(w.greeting(), data...))
	must(w.t, err)
	return conn
}

func (w *world) greeting() []byte {
	bits, id := pp.NewPeerExtensionBytes(pp.ExtensionBitLtep, pp.ExtensionBitFast), newPeerID()
	return slices.Concat([]byte(protocolName), bits[:], w.torrent.infoHash[:], id[:])
}

func request(number, at, length int) []byte {
	return message(pp.Request, encodeNumber(number), encodeNumber(at), encodeNumber(length))
}

var badMessages = [][]byte{
	encodeNumber(1 << 30),
	message(pp.Have, encodeNumber(1<<20)),
	message(pp.Have),
	message(pp.Bitfield, make([]byte, 1000)),
	message(pp.Piece, encodeNumber(1)),
	message(pp.Piece, encodeNumber(0), encodeNumber(0), make([]byte, blockSize)), // Nobody asked.
	request(1<<20, 0, blockSize),
	request(0, 0, 0),
	request(0, 0, 2*blockSize),
	request(0, minPieceSize-1, 2),
	message(pp.Extended, []byte("\x00d1:m"+strings.Repeat("l", 30_000))),
	message(pp.Extended, []byte{swarmExtensionNumber, byte(verbAsk)}, encodeNumber(1<<20)),
}

func TestAPeerThatBreaksTheProtocolIsDropped(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		seed := w.seed()
		for i, bad := range badMessages {
			conn := w.greet(seed, bad)
			timer := time.AfterFunc(time.Second, func() { conn.Close() })
			if _, err := io.Copy(io.Discard, conn); err != nil || !timer.Stop() {
				w.t.Errorf("the connection outlasted message %d", i)
			}
		}
		w.origin.content.Store(nil)
		w.readAll(0, w.join(seed))
	})
}

// FuzzMessages requires that a member goes on serving, whatever one peer has said.
func FuzzMessages(f *testing.F) {
	for _, bad := range badMessages[:5] {
		f.Add(bad)
	}
	f.Add(slices.Concat(message(pp.Extended, []byte("\x00d1:md9:ovc_swarmi1eee")), message(pp.HaveAll), message(pp.Unchoke), request(0, 0, 100),
		message(pp.Extended, []byte{swarmExtensionNumber, byte(verbGrant)}, encodeNumber(1)),
		message(pp.Hashes, make([]byte, 80)), message(pp.Reject, request(1, 0, blockSize)[5:])))
	f.Fuzz(func(t *testing.T, data []byte) {
		inWorld(t, 0, []int{100, 70_000}, func(w *world) {
			n := w.join()
			must(w.t, n.get(0))
			conn := w.greet(n, data)
			go func() { _, _ = bufio.NewReader(conn).WriteTo(io.Discard) }()
			time.Sleep(time.Second)
			must(w.t, n.get(1))
		})
	})
}

func TestAPeerCannotMakeAMemberDial(t *testing.T) {
	inWorld(t, 0, smallOverlay, func(w *world) {
		stranger := w.newHost()
		compact := append(stranger.ip.AsSlice(), encodeNumber(6881)[2:]...)
		said := slices.Concat(message(pp.Extended, []byte("\x00d1:md12:ut_holepunchi2e6:ut_pexi3eee")), message(pp.HaveNone), message(pp.Port, compact[4:]))
		for number := range byte(4) { // Whichever the engine might take for them:
			said = slices.Concat(said,
				message(pp.Extended, []byte{2 + number, 1, 0}, compact, encodeNumber(0)),             // connect, of BEP 55
				message(pp.Extended, []byte{2 + number}, []byte("d5:added6:"), compact, []byte("e"))) // and BEP 11
		}
		n := w.join()
		w.greet(n, said)
		n.engine.AddPeers([]torrent.PeerInfo{{Addr: torrent.StringAddr(stranger.address())}})
		w.readAll(0, n)
		time.Sleep(time.Minute)
		n.mu.Lock()
		defer n.mu.Unlock()
		if len(n.peers) != 1 || w.dials() != 1 {
			w.t.Errorf("there are %d peers after %d dials", len(n.peers), w.dials())
		}
	})
}
