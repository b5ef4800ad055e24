package qmp

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"
)

const greeting = `{"QMP": {"version": {"qemu": {"major": 7}}}}`

// talkTo opens a client whose peer starts with hello and answers each command with the
// next reply, in which ID stands for the command's. The peer hangs up after the last.
func talkTo(t *testing.T, hello string, replies ...string) (*Client, error) {
	ours, theirs := net.Pipe()
	out := make(chan string, len(replies)+1)
	go func() {
		defer theirs.Close()
		for text := range out {
			_, _ = io.WriteString(theirs, text)
		}
	}()
	go func() {
		defer close(out)
		out <- hello
		requests := bufio.NewScanner(theirs)
		for _, reply := range replies {
			var request struct{ ID string }
			if !requests.Scan() || json.Unmarshal(requests.Bytes(), &request) != nil {
				return
			}
			out <- strings.ReplaceAll(reply, "ID", Quote(request.ID))
		}
	}()
	t.Cleanup(func() { _ = ours.Close() })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	return Open(ctx, ours)
}

func ready(t *testing.T, replies ...string) *Client {
	t.Helper()
	c, err := talkTo(t, greeting, append([]string{`{"return": {}, "id": ID}`}, replies...)...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestRepliesAreMatchedAmongEventsAndStrays(t *testing.T) {
	c := ready(t, `{"event": "STOP", "timestamp": {"seconds": 5}} {"return": 1, "id": 7} {"return": 2}
		{"event": "RESUME", "timestamp": {"seconds": 5, "microseconds": 250000}} {
			"return": 3,
			"id": ID
		}`, `{"error": {"desc": "`+strings.Repeat("no ", 9999)+`"}, "id": ID}`)
	if got, err := Query[int](t.Context(), c, "a", ""); got != 3 || err != nil || c.Major != 7 {
		t.Errorf("got %d, %v from version %d", got, err, c.Major)
	}
	if pauses := c.Pauses(); pauses.Resumes != 1 || pauses.Last != 250*time.Millisecond {
		t.Errorf("got %+v", pauses)
	}
	_, err := c.Execute(t.Context(), "b", "")
	if refusal, ok := errors.AsType[*Error](err); !ok || len(refusal.Description) > maxDescription+3 {
		t.Errorf("got %v", err)
	}
}

// impatient ends a context as soon as a command has been sent.
type impatient struct {
	net.Conn
	cancel func()
}

func (c impatient) Write(p []byte) (int, error) {
	defer c.cancel()
	return c.Conn.Write(p)
}

func TestALateReplyIsNotTakenForTheNext(t *testing.T) {
	c := ready(t, `{"id": ID, "return": 1`, `} {"return": 2, "id": ID}`)
	ctx, cancel := context.WithCancel(t.Context())
	c.conn = impatient{c.conn, cancel}
	if _, err := c.Execute(ctx, "slow", ""); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if got, err := Query[int](t.Context(), c, "next", ""); got != 2 || err != nil {
		t.Errorf("got %d, %v", got, err)
	}
}

func TestLimits(t *testing.T) {
	if _, err := talkTo(t, "QEMU 7.2 monitor - type 'help'"); !errors.Is(err, ErrNotQMP) {
		t.Errorf("a human monitor gives %v", err)
	}
	text := func(n int) string { return `{"id": ID, "return": "` + strings.Repeat("x", n) + `"}` }
	c := ready(t, text(MaxMessage-100), text(MaxMessage-100))
	for range 2 {
		if _, err := c.Execute(t.Context(), "long", ""); err != nil {
			t.Error(err)
		}
	}
	for reply, want := range map[string]error{
		text(MaxMessage): errTooLong, strings.Repeat(" ", 2*MaxMessage): errTooLong, `{"return": ` + strings.Repeat("[", MaxMessage): ErrNotQMP,
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := ready(t, reply).Execute(t.Context(), "hostile", "")
		runtime.ReadMemStats(&after)
		if taken := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, want) || taken > 64<<20 {
			t.Errorf("got %v after %d bytes, want %v", err, taken, want)
		}
	}
}

func FuzzReplies(f *testing.F) {
	f.Add(`{"event": "STOP", "timestamp": {"seconds": 1}} {"return": [1], "id": ID}`)
	f.Add(`{"return": 1, "id": [2]}` + greeting + `{"error": {"class": "x", "desc": "y"}}`)
	f.Fuzz(func(t *testing.T, reply string) {
		if result, err := ready(t, reply).Execute(t.Context(), "any", ""); err == nil && !json.Valid(result) {
			t.Errorf("the result is %q", result)
		}
	})
}
