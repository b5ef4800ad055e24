// Package browser shows pages to a real, headless Chromium, for tests. The
// browser can resolve no name, so it reaches only files and 127.0.0.1.
package browser

import (
	"bufio"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"testing"
	"time"

	"ovc.example/ovc/internal/testenv"
)

// lifetime bounds a browser, and so every wait for it.
const lifetime = 3 * time.Minute

// Browser is one tab. Its methods end the test when they fail.
type Browser struct {
	// Requests are the addresses that the page has asked for since Load, its own among them.
	Requests []string
	// Messages are the page's dialogs, exceptions and console lines since Load.
	// Whatever a content security policy blocks is among them.
	Messages []string

	t        testing.TB
	commands *os.File
	replies  *bufio.Reader
	session  string
	lastID   int
	loaded   bool
}

// Start starts Chromium, and stops it when the test ends.
func Start(t testing.TB) *Browser {
	t.Helper()
	testenv.Need(t, "chromium")
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--hide-scrollbars",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--remote-debugging-pipe", "--user-data-dir=" + profileFolder(t),
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // It does not start as root otherwise.
	}
	b := &Browser{t: t}
	theirCommands, commands, err := os.Pipe()
	b.check(err)
	replies, theirReplies, err := os.Pipe()
	b.check(err)
	b.commands, b.replies = commands, bufio.NewReader(replies)
	b.check(replies.SetReadDeadline(time.Now().Add(lifetime)))

	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "chromium", args...)
	cmd.ExtraFiles = []*os.File{theirCommands, theirReplies}
	b.check(cmd.Start())
	_, _ = theirCommands.Close(), theirReplies.Close()
	t.Cleanup(func() {
		_ = commands.Close() // Chromium quits at the end of its commands.
		_ = cmd.Wait()
		_ = replies.Close()
	})

	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", params{"url": "about:blank"}, &tab)
	b.call("Target.attachToTarget", params{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Page", "Network", "Log", "Runtime"} {
		b.call(domain+".enable", params{}, nil)
	}
	return b
}

// profileFolder is not t.TempDir, which fails a test if one of Chromium's
// children is still writing there when it ends.
func profileFolder(t testing.TB) string {
	dir, err := os.MkdirTemp("", "ovc-browser-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Load opens a page and waits for it and for all that it loads.
func (b *Browser) Load(url string) {
	b.t.Helper()
	b.Requests, b.Messages, b.loaded = nil, nil, false
	var result struct{ ErrorText string }
	if b.call("Page.navigate", params{"url": url}, &result); result.ErrorText != "" {
		b.t.Fatalf("loading %s: %s", url, result.ErrorText)
	}
	for !b.loaded {
		b.receive()
	}
	Eval[bool](b, "true") // The events that were still on their way come before its reply.
}

// Screen sets the window's size in CSS pixels, and whether the user prefers dark pages.
func (b *Browser) Screen(width, height int, dark bool) {
	b.t.Helper()
	scheme := "light"
	if dark {
		scheme = "dark"
	}
	b.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false}, nil)
	b.call("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}}, nil)
}

// Eval returns the value of a JavaScript expression on the page, whatever the page's policy.
func Eval[Value any](b *Browser, expression string) Value {
	b.t.Helper()
	var reply struct {
		Result           struct{ Value Value }
		ExceptionDetails json.RawMessage
	}
	if b.call("Runtime.evaluate", params{"expression": expression, "returnByValue": true}, &reply); reply.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", expression, reply.ExceptionDetails)
	}
	return reply.Result.Value
}
