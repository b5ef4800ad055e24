// Package qmp is a client of the QEMU Machine Protocol. It trusts nothing that the other end sends.
package qmp

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync"
	"time"
)

// writeLimit bounds the sending of a command, which waits only if the other end has stopped reading.
const writeLimit = time.Minute

// Client is a connection to a monitor, for one goroutine at a time. It stays
// usable after a context has ended a wait, though that command may still run.
type Client struct {
	// Major is the first number of QEMU's version.
	Major int

	conn     net.Conn
	idPrefix string // QEMU may pass on replies that were meant for an earlier client.
	sent     int

	messages chan message // closed after readErr is set
	readErr  error
	closed   chan struct{}
	close    func()

	mu     sync.Mutex
	pauses Pauses
}

// Pauses is what events have told of the guest stopping and going on.
type Pauses struct {
	Resumes int
	// Last is how long the guest stood still before the last of them, by QEMU's clock.
	Last time.Duration

	stopped time.Time
}

// Error is QEMU's refusal of a command.
type Error struct{ Command, Description string }

func (e *Error) Error() string { return "QMP " + e.Command + ": " + e.Description }

// Open waits for the greeting on conn and makes it ready for commands. It closes conn if it fails.
func Open(ctx context.Context, conn net.Conn) (*Client, error) {
	c := &Client{conn: conn, idPrefix: rand.Text()[:8], messages: make(chan message), closed: make(chan struct{})}
	c.close = sync.OnceFunc(func() {
		close(c.closed)
		_ = conn.Close()
	})
	go c.read()
	greeting, err := c.await(ctx, func(m message) bool { return m.QMP != nil })
	if err == nil {
		c.Major = greeting.QMP.Version.QEMU.Major
		_, err = c.Execute(ctx, "qmp_capabilities", "")
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close hangs up. It may be called again.
func (c *Client) Close() { c.close() }

// Pauses covers all events from before the last reply.
func (c *Client) Pauses() Pauses {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.pauses
}

// Execute runs a command and returns its result. arguments is a JSON object or empty.
func (c *Client) Execute(ctx context.Context, command, arguments string) (json.RawMessage, error) {
	return c.execute(ctx, command, arguments, nil)
}

// SendFile gives QEMU a copy of file, for a later command to take by name.
func (c *Client) SendFile(ctx context.Context, name string, file *os.File) error {
	_, err := c.execute(ctx, "getfd", `{"fdname": `+Quote(name)+`}`, file)
	return err
}

// Query is Execute for a result that is decoded.
func Query[Result any](ctx context.Context, c *Client, command, arguments string) (result Result, err error) {
	reply, err := c.Execute(ctx, command, arguments)
	if err != nil {
		return result, err
	}
	if err := json.Unmarshal(reply, &result); err != nil {
		return result, fmt.Errorf("QMP %s: the reply makes no sense: %w", command, err)
	}
	return result, nil
}

// Quote returns text as a JSON string.
func Quote(text string) string {
	quoted, _ := json.Marshal(text) // Any string can be encoded.
	return string(quoted)
}

func (c *Client) execute(ctx context.Context, command, arguments string, file *os.File) (json.RawMessage, error) {
	c.sent++
	id := c.idPrefix + strconv.Itoa(c.sent)
	request, err := json.Marshal(struct {
		Execute   string          `json:"execute"`
		Arguments json.RawMessage `json:"arguments"`
		ID        string          `json:"id"`
	}{command, json.RawMessage(cmp.Or(arguments, "{}")), id})
	if err = cmp.Or(err, context.Cause(ctx)); err == nil {
		err = c.send(append(request, '\n'), file)
	}
	var reply message
	if err == nil {
		// A request that QEMU cannot parse gets an error with no id.
		reply, err = c.await(ctx, func(m message) bool { return m.ID == id || m.ID == "" && m.Error != nil })
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("QMP %s: %w", command, err)
	case reply.Error != nil:
		return nil, &Error{Command: command, Description: Shorten(reply.Error.Desc)}
	case reply.Return == nil:
		return nil, fmt.Errorf("QMP %s: the reply has no result", command)
	}
	return reply.Return, nil
}

func (c *Client) send(request []byte, file *os.File) error {
	_ = c.conn.SetWriteDeadline(time.Now().Add(writeLimit)) // It fails only where the write will.
	if file == nil {
		_, err := c.conn.Write(request)
		return err
	}
	socket, ok := c.conn.(*net.UnixConn)
	if !ok {
		return errors.New("only a Unix socket can carry a file")
	}
	return sendWithFile(socket, request, file)
}

func (c *Client) await(ctx context.Context, wanted func(message) bool) (message, error) {
	for {
		select {
		case m, ok := <-c.messages:
			if !ok {
				return m, c.readErr
			}
			if wanted(m) {
				return m, nil
			}
		case <-ctx.Done():
			return message{}, context.Cause(ctx)
		}
	}
}
