package swarm

import (
	"bytes"
	"io"
	"net"
	"testing"
	"testing/synctest"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

func TestTheEngineSpeaksFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		w := newWire(near)
		defer w.Close()
		var got bytes.Buffer
		go func() { _, _ = io.Copy(&got, far) }()
		w.send(message(pp.Interested))
		var want []byte
		for _, data := range [][]byte{[]byte(protocolName), make([]byte, handshakeSize-len(protocolName)), message(pp.HaveNone)} {
			synctest.Wait()
			_, err := w.Write(data)
			must(t, err)
			want = append(want, data...)
		}
		synctest.Wait()
		if want = append(want, message(pp.Interested)...); !bytes.Equal(got.Bytes(), want) {
			t.Errorf("the peer got %q, want %q", got.Bytes(), want)
		}
	})
}
