package nbd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ovc.example/ovc/internal/testenv"
)

func TestRefusedOptionsLeaveTheHandshakeOpen(t *testing.T) {
	c := dial(t, start(t, Options{}, newDevice(mib).export("disk")))
	for _, step := range []struct {
		option uint32
		data   string
		want   uint32
	}{
		{999, "whatever", repErrUnsupported},
		{optStartTLS, "", repErrPolicy},
		{optList, "x", repErrInvalid},
		{optGo, "\xff\xff\xff\xff\x00\x00", repErrInvalid},
		{optGo, "\x00\x00\x00\x01x\x00\x00", repErrUnknown},
		{optSetMetaContext, "\x00\x00\x00\x00\x00\x00\x00\x00", repErrInvalid},
		{optStructuredReply, "", repAck},
		{optSetMetaContext, "\x00\x00\x00\x00\xff\xff\xff\xff", repErrInvalid},
		{optAbort, "", repAck},
	} {
		if got := c.option(step.option, []byte(step.data)); got != step.want {
			t.Errorf("option %d with %q got the reply %#x, want %#x", step.option, step.data, got, step.want)
		}
	}
	c.wantClosed()
}

func TestRefusedRequestsLeaveTheConnectionOpen(t *testing.T) {
	d := newDevice(mib)
	want := d.snapshot()
	writable := connect(t, start(t, Options{}, d.export("disk")))
	readOnly := connect(t, start(t, Options{ReadOnly: true}, d.export("disk")))
	for _, step := range []struct {
		client
		command, flags uint16
		off            int64
		want           errno
	}{
		{writable, cmdRead, 0, mib - 1, errInvalid},
		{writable, cmdRead, 0, -1, errInvalid},
		{writable, cmdRead, 0, 1<<63 - 1, errInvalid},
		{writable, cmdWrite, 0, mib - 1, errNoSpace},
		{writable, cmdWrite, 1 << 9, 0, errInvalid},
		{writable, cmdTrim, 0, mib, errInvalid},
		{writable, cmdBlockStatus, 0, 0, errInvalid},
		{writable, 77, 0, 0, errInvalid},
		{readOnly, cmdWrite, 0, 0, errPerm},
		{readOnly, cmdTrim, 0, 0, errPerm},
		{readOnly, cmdWriteZeroes, 0, 0, errPerm},
	} {
		step.send(requestBytes(step.command, step.flags, step.off, 2))
		if step.command == cmdWrite {
			step.send([]byte("ab"))
		}
		step.wantReply(step.off, step.want, nil)
		step.send(requestBytes(cmdRead, 0, 0, mib))
		step.wantReply(0, success, want)
	}
}

func TestMalformedRequestEndsOneConnection(t *testing.T) {
	d := newDevice(mib)
	reports := make(chan error, 1)
	socket := start(t, Options{OnError: func(err error) { reports <- err }}, d.export("disk"))
	bystander := connect(t, socket)
	for _, message := range [][]byte{
		make([]byte, requestSize),
		requestBytes(cmdRead, 0, 0, maxPayload+1),
		requestBytes(cmdWrite, 0, 0, 1<<32-1),
	} {
		c := connect(t, socket)
		c.send(message)
		c.wantClosed()
		if err := await(t, reports); !strings.Contains(err.Error(), "the client") {
			t.Errorf("reported %v", err)
		}
		bystander.send(requestBytes(cmdRead, 0, 5, 100))
		bystander.wantReply(5, success, d.content[5:105])
	}
}

func TestDeviceErrors(t *testing.T) {
	d := newDevice(mib)
	d.before = func(off int64) error {
		return map[int64]error{
			4096:      errors.New("the origin is gone"),
			8192:      fmt.Errorf("instance: %w", syscall.ENOSPC),
			pieceSize: io.EOF,
		}[off]
	}
	socket := start(t, Options{}, d.export("disk"))
	c := connect(t, socket)
	c.send(requestBytes(cmdRead, 0, 0, 2*pieceSize))
	c.wantReply(0, errIO, nil)

	out := testenv.Run(t, "sh", "-c", `qemu-io -f raw "$0" -c "read 4k 512" -c "write 8k 512" -c "read 0 512"; true`, uri(socket, ""))
	for _, want := range []string{"read failed: Input/output error", "write failed: No space left", "read 512/512"} {
		if !strings.Contains(out, want) {
			t.Errorf("qemu-io did not say %q: %s", want, out)
		}
	}
}

func TestFlushAndFUA(t *testing.T) {
	d := newDevice(mib)
	c := connect(t, start(t, Options{}, d.export("disk")))
	for flushes, message := range [][]byte{
		append(requestBytes(cmdWrite, 0, 0, 1), 1),
		append(requestBytes(cmdWrite, flagFUA, 0, 1), 1),
		requestBytes(cmdWriteZeroes, flagFUA, 0, 1),
		requestBytes(cmdTrim, flagFUA, 0, 1),
		requestBytes(cmdFlush, 0, 0, 0),
	} {
		c.send(message)
		c.wantReply(0, success, nil)
		if got := d.flushes.Load(); int(got) != flushes {
			t.Fatalf("%d flushes, want %d", got, flushes)
		}
	}
}

func TestBlockedReadsHoldUpNoOthers(t *testing.T) {
	d := newDevice(mib)
	const blocked = 100
	unblock := make(chan struct{})
	d.before = func(off int64) error {
		if off < blocked {
			select {
			case <-unblock:
			case <-t.Context().Done():
			}
		}
		return nil
	}
	c := connect(t, start(t, Options{}, d.export("disk")))
	for off := range int64(blocked) {
		// The reply to the first may be waiting in a batch when the second blocks.
		c.send(requestBytes(cmdRead, 0, 4096, 512), requestBytes(cmdRead, 0, off, 1))
		c.wantReply(4096, success, d.content[4096:][:512])
	}
	c.send(requestBytes(cmdDisconnect, 0, 0, 0))
	close(unblock)
	for range blocked {
		reply := c.receive(17)
		if off := be.Uint64(reply[8:]); reply[16] != d.content[off] {
			t.Errorf("wrong data at %d", off)
		}
	}
	c.wantClosed()
}

func TestStalledClientsGiveUpTheirBuffers(t *testing.T) {
	d := newDevice(maxPayload)
	reports := make(chan error, 8)
	s := newServer([]Export{d.export("disk")}, Options{OnError: func(err error) { reports <- err }})
	s.stallLimit = 500 * time.Millisecond
	socket := runUntilCleanup(t, "unix", socketPath(t), s.serve)

	// Between them these hold the whole budget: one reads no more, one writes no more.
	deaf, mute := connect(t, socket), connect(t, socket)
	deaf.send(requestBytes(cmdRead, 0, 0, maxPayload))
	deaf.receive(16)
	mute.send(requestBytes(cmdWrite, 0, 0, maxPayload), make([]byte, 8*mib))

	c := connect(t, socket)
	c.send(requestBytes(cmdRead, 0, 0, 512))
	c.wantReply(0, success, d.content[:512])
	if err := await(t, reports); !strings.Contains(err.Error(), "stalled") {
		t.Errorf("reported %v", err)
	}
}

// scripted is a connection whose client has said all that it will.
type scripted struct {
	net.Conn
	script io.Reader
}

func (s scripted) Read(p []byte) (int, error) { return s.script.Read(p) }
func (scripted) Write(p []byte) (int, error)  { return len(p), nil }
func (scripted) SetDeadline(time.Time) error  { return nil }
func (scripted) Close() error                 { return nil }

// FuzzConnection checks that a client cannot make the server panic, hang, leak
// buffers or write outside the device.
func FuzzConnection(f *testing.F) {
	hello := be.AppendUint32(nil, flagFixedNewstyle)
	requests := slices.Concat(
		requestBytes(cmdWrite, flagFUA, 1, 2), []byte("ab"), requestBytes(cmdTrim, 0, 4096, 4096),
		requestBytes(cmdRead, 0, 0, 9000), requestBytes(cmdBlockStatus, 0, 0, 9000))
	f.Add(slices.Concat(hello, optionBytes(optList, nil), optionBytes(optExportName, nil), requests))
	f.Add(slices.Concat(hello, optionBytes(optStructuredReply, nil),
		optionBytes(optSetMetaContext, []byte("\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x0f"+allocationContext)),
		optionBytes(optGo, make([]byte, 6)), requests))
	f.Fuzz(func(t *testing.T, script []byte) {
		s := newServer([]Export{newDevice(10000).export("disk")}, Options{})
		s.serveConn(t.Context(), scripted{script: bytes.NewReader(script)})
		if !s.budget.pieces.TryAcquire(serverPieces) {
			t.Error("buffers were not given back")
		}
	})
}

func TestAReadThatFailsAfterItsFirstChunks(t *testing.T) {
	d := newDevice(mib)
	d.before = func(off int64) error {
		return map[int64]error{5 * pieceSize: errors.New("the origin is gone")}[off]
	}
	socket := start(t, Options{}, d.export("disk"))
	out := testenv.Run(t, "sh", "-c", `qemu-io -f raw "$0" -c "read 0 1M" -c "read 0 640k"; true`, uri(socket, ""))
	if !strings.Contains(out, "read failed: Input/output error") || !strings.Contains(out, "read 655360/655360") {
		t.Errorf("qemu-io said: %s", out)
	}
}

func TestStoppingIsNoFaultOfAConnection(t *testing.T) {
	socket := socketPath(t)
	listener, err := Listen("unix", socket, Options{})
	must(t, err)
	ctx, stop := context.WithCancelCause(t.Context())
	done := make(chan error, 1)
	go func() {
		done <- Serve(ctx, listener, []Export{newDevice(4096).export("")}, Options{OnError: func(err error) { t.Error(err) }})
	}()
	c := connect(t, socket)
	stop(errors.New("a reason of the caller's"))
	must(t, await(t, done))
	c.wantClosed()
}
