package lazy

import (
	"sync"

	"ovc.example/ovc/internal/segment"
)

// Decoders keeps the buffers of decoders between uses. The stores of a chain
// share one, so that memory does not grow with its length.
type Decoders struct {
	mu   sync.Mutex
	idle []*decoder
}

const maxIdle = 8

type decoder struct {
	segment.Decoder
	content segment.Content
}

// take never waits, since one decoder may need another to read its bases.
func (ds *Decoders) take() *decoder {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if len(ds.idle) == 0 {
		return new(decoder)
	}
	d := ds.idle[len(ds.idle)-1]
	ds.idle = ds.idle[:len(ds.idle)-1]
	return d
}

func (ds *Decoders) give(d *decoder) {
	ds.mu.Lock()
	defer ds.mu.Unlock()
	if len(ds.idle) < maxIdle {
		ds.idle = append(ds.idle, d)
	}
}
