package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/cespare/xxhash/v2"

	"ovc.example/ovc/internal/chunk"
	"ovc.example/ovc/internal/format"
	"ovc.example/ovc/internal/wire"
	"ovc.example/ovc/profile"
)

const (
	// maxReplayRead bounds the neighbouring chunks that one read of a replay takes.
	maxReplayRead = 128 << 10
	// replayDepth is how many reads are sent together. One at a time, a fleet on a
	// few cores would spend its time switching between processes.
	replayDepth = 16
)

// replay is a trace as a series of reads.
type replay struct {
	images []format.Identity
	reads  []replayRead
}

type replayRead struct {
	image       int
	off, length int64
	contents    []uint64 // the hash of each chunk, as the guest saw it, or 0 for one repeated byte
}

// loadReplay reads a trace as docs/format.md describes it.
func loadReplay(path string) (*replay, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if _, err := profile.Read(bytes.NewReader(data)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	const magicSize = 8
	in, r := wire.NewReader(data[magicSize:]), &replay{}
	in.Number(wire.MaxSize) // the version
	for range in.Count(format.MaxImages) {
		r.images = append(r.images, format.ReadIdentity(in))
	}
	var off int64
	for range in.Count(len(data)) {
		image := in.Count(len(r.images))
		off += in.Shift()
		in.Number(wire.MaxSize) // the time
		r.add(image, off, in.Fixed64())
	}
	return r, in.Err()
}

func (r *replay) add(image int, off int64, content uint64) {
	if n := len(r.reads) - 1; n < 0 || r.reads[n].image != image || r.reads[n].off+r.reads[n].length != off || r.reads[n].length == maxReplayRead {
		r.reads = append(r.reads, replayRead{image: image, off: off})
	}
	last := &r.reads[len(r.reads)-1]
	last.length += min(chunk.Size, r.images[image].Size-off)
	last.contents = append(last.contents, content)
}

// against makes the reads in order, with no pause, and checks every chunk.
func (r *replay) against(ctx context.Context, socket string) error {
	exports := make([]*nbdExport, len(r.images))
	for i, img := range r.images {
		conn, err := net.Dial("unix", socket)
		if err != nil {
			return err
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		if exports[i], err = openExport(conn, img.Name); err != nil {
			return err
		}
	}
	buffer := make([]byte, maxReplayRead)
	for rest := r.reads; len(rest) > 0; {
		image, count := rest[0].image, 1
		for count < min(len(rest), replayDepth) && rest[count].image == image {
			count++
		}
		if err := exports[image].read(rest[:count], buffer); err != nil {
			return fmt.Errorf("%s: %w", r.images[image].Name, err)
		}
		rest = rest[count:]
	}
	return nil
}

func (r replayRead) check(data []byte) error {
	for i, content := range r.contents {
		got := data[i*chunk.Size : min(len(data), (i+1)*chunk.Size)]
		if same := content == 0 && chunk.Uniform(got) || content == xxhash.Sum64(got); !same {
			return fmt.Errorf("the chunk at %d differs from the trace", r.off+int64(i)*chunk.Size)
		}
	}
	return nil
}

// nbdExport is the least of an NBD client.
type nbdExport struct {
	out io.Writer
	in  *bufio.Reader
}

func openExport(conn net.Conn, name string) (*nbdExport, error) {
	const (
		fixedNewstyleNoZeroes = 3
		optionExportName      = 1
		greetingSize          = 18
		exportInfoSize        = 10
	)
	e := &nbdExport{conn, bufio.NewReaderSize(conn, 128<<10)}
	if _, err := e.in.Discard(greetingSize); err != nil {
		return nil, err
	}
	option := append(binary.BigEndian.AppendUint32(nil, fixedNewstyleNoZeroes), "IHAVEOPT"...)
	option = binary.BigEndian.AppendUint32(option, optionExportName)
	option = append(binary.BigEndian.AppendUint32(option, uint32(len(name))), name...)
	if _, err := conn.Write(option); err != nil {
		return nil, err
	}
	_, err := e.in.Discard(exportInfoSize)
	return e, err
}

// read sends the requests together, and checks the replies as they come.
func (e *nbdExport) read(reads []replayRead, buffer []byte) error {
	const requestMagic, typeRead = 0x25609513, 0
	var requests []byte
	for i, read := range reads {
		requests = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(requests, requestMagic), typeRead)
		requests = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(requests, uint64(i)), uint64(read.off))
		requests = binary.BigEndian.AppendUint32(requests, uint32(read.length))
	}
	if _, err := e.out.Write(requests); err != nil {
		return err
	}
	for range reads {
		var reply [16]byte
		if _, err := io.ReadFull(e.in, reply[:]); err != nil {
			return err
		}
		i := binary.BigEndian.Uint64(reply[8:])
		if binary.BigEndian.Uint32(reply[4:]) != 0 || i >= uint64(len(reads)) {
			return errors.New("the NBD server failed a read")
		}
		data := buffer[:reads[i].length]
		if _, err := io.ReadFull(e.in, data); err != nil {
			return err
		}
		if err := reads[i].check(data); err != nil {
			return err
		}
	}
	return nil
}
