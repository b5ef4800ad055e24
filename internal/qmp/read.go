package qmp

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

const (
	// MaxMessage is the length of the longest reply or event. A block node takes about 1 KiB of a list.
	MaxMessage = 2 << 20

	maxDescription = 1000
)

// ErrNotQMP is in the chain of the error for a peer that does not send QMP's messages.
var ErrNotQMP = errors.New("the other end does not speak QMP")

var errTooLong = fmt.Errorf("a message is longer than %d MiB", MaxMessage>>20)

// message is a greeting, an event or a reply.
type message struct {
	QMP *struct {
		Version struct{ QEMU struct{ Major int } }
	}
	Event     string
	Timestamp struct{ Seconds, Microseconds int64 }

	ID     string `json:"-"`
	Return json.RawMessage
	Error  *struct{ Desc string }
}

// Shorten cuts a text from QEMU to a length that suits an error.
func Shorten(text string) string {
	if len(text) <= maxDescription {
		return text
	}
	return strings.ToValidUTF8(text[:maxDescription], "") + "..."
}

func (c *Client) read() {
	defer close(c.messages)
	// Lines mean nothing, since -qmp-pretty spreads a message over many.
	source := &io.LimitedReader{R: c.conn}
	decoder := json.NewDecoder(source)
	var received int64
	for {
		room := MaxMessage - (received - decoder.InputOffset())
		source.N = room
		var m struct {
			message
			RawID json.RawMessage `json:"id"` // Other clients use other types.
		}
		if err := decoder.Decode(&m); err != nil {
			c.readErr = explain(err, source.N == 0)
			return
		}
		received += room - source.N
		if m.Event != "" {
			c.note(m.message)
			continue
		}
		m.ID = strings.Trim(string(m.RawID), `"`)
		select {
		case c.messages <- m.message:
		case <-c.closed:
			c.readErr = net.ErrClosed
			return
		}
	}
}

func explain(err error, atLimit bool) error {
	_, badSyntax := errors.AsType[*json.SyntaxError](err)
	_, badType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case badSyntax || badType:
		return fmt.Errorf("%w: %w", ErrNotQMP, err)
	case atLimit:
		return errTooLong
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("QEMU closed the connection")
	}
	return err
}

func (c *Client) note(event message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch at := time.Unix(event.Timestamp.Seconds, event.Timestamp.Microseconds*1000); event.Event {
	case "STOP":
		c.pauses.stopped = at
	case "RESUME":
		c.pauses.Resumes++
		if !c.pauses.stopped.IsZero() {
			c.pauses.Last = at.Sub(c.pauses.stopped)
		}
	}
}
