package vm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
)

// maxUnread bounds the console text that is kept; older text is forgotten.
const maxUnread = 64 << 20

const panicBanner = "---[ end Kernel panic"

// console is the guest's serial port. It is read all the time, since a guest
// whose output is not taken stops.
type console struct {
	conn    net.Conn
	changed chan struct{}

	mu     sync.Mutex
	unread []byte // without carriage returns
	closed bool
}

func newConsole(conn net.Conn) *console {
	c := &console{conn: conn, changed: make(chan struct{}, 1)}
	go c.drain()
	return c
}

func (c *console) drain() {
	buf := make([]byte, 64<<10)
	for {
		n, err := c.conn.Read(buf)
		c.mu.Lock()
		c.unread = append(c.unread, bytes.ReplaceAll(buf[:n], []byte("\r"), nil)...)
		c.unread = c.unread[max(0, len(c.unread)-maxUnread):]
		c.closed = err != nil
		c.mu.Unlock()
		select {
		case c.changed <- struct{}{}:
		default:
		}
		if err != nil {
			return
		}
	}
}

func (c *console) send(ctx context.Context, line string) error {
	defer interruptOnDone(ctx, c.conn)()
	_, err := io.WriteString(c.conn, line+"\n")
	return err
}

// expect consumes the console up to and including marker, and returns what came before it.
func (c *console) expect(ctx context.Context, marker string) (string, error) {
	for from := 0; ; {
		c.mu.Lock()
		text, closed := c.unread, c.closed
		if i := bytes.Index(text[from:], []byte(marker)); i >= 0 {
			c.unread = text[from+i+len(marker):]
			c.mu.Unlock()
			return string(text[:from+i]), nil
		}
		c.mu.Unlock()

		var cause error
		switch {
		case bytes.Contains(text[from:], []byte(panicBanner)):
			cause = errors.New("the guest's kernel panicked")
		case closed:
			cause = errors.New("QEMU closed the console")
		default:
			select {
			case <-c.changed:
			case <-ctx.Done():
				cause = fmt.Errorf("the guest did not answer: %w", ctx.Err())
			}
		}
		if cause != nil {
			return "", fmt.Errorf("%w; the console ends:\n%s", cause, tail(text))
		}
		// Text arrives a few bytes at a time, so searching all of it again would be quadratic.
		if from = max(0, len(text)-len(marker)-len(panicBanner)); len(text) == maxUnread {
			from = 0
		}
	}
}
