package vm

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"
)

// monitor is a QMP connection.
type monitor struct {
	conn    net.Conn
	replies *json.Decoder
}

// execute runs one command, passing over the greeting and any events.
func (m *monitor) execute(ctx context.Context, command, arguments string) (json.RawMessage, error) {
	defer interruptOnDone(ctx, m.conn)()
	request := struct {
		Execute   string          `json:"execute"`
		Arguments json.RawMessage `json:"arguments"`
	}{command, json.RawMessage(cmp.Or(arguments, "{}"))}
	if err := json.NewEncoder(m.conn).Encode(request); err != nil {
		return nil, fmt.Errorf("QMP %s: %w", command, cmp.Or(ctx.Err(), err))
	}
	for {
		var reply struct {
			Return json.RawMessage
			Error  *struct{ Desc string }
		}
		switch err := m.replies.Decode(&reply); {
		case err != nil:
			return nil, fmt.Errorf("QMP %s: %w", command, cmp.Or(ctx.Err(), err))
		case reply.Error != nil:
			return nil, fmt.Errorf("QMP %s: %s", command, reply.Error.Desc)
		case reply.Return != nil:
			return reply.Return, nil
		}
	}
}

// startMigration runs "migrate" or "migrate-incoming" for everything but RAM,
// which stays in its own file.
func (m *monitor) startMigration(ctx context.Context, command, uri string) error {
	target, err := json.Marshal(map[string]string{"uri": uri})
	if err != nil {
		return err
	}
	for _, step := range [][2]string{
		{"migrate-set-capabilities", `{"capabilities": [{"capability": "x-ignore-shared", "state": true}]}`},
		{"migrate-set-parameters", `{"max-bandwidth": 1099511627776}`},
		{command, string(target)},
	} {
		if _, err := m.execute(ctx, step[0], step[1]); err != nil {
			return err
		}
	}
	return nil
}

func (m *monitor) awaitMigration(ctx context.Context) error {
	for {
		reply, err := m.execute(ctx, "query-migrate", "")
		if err != nil {
			return err
		}
		var migration struct {
			Status string
			Error  string `json:"error-desc"`
		}
		if err := json.Unmarshal(reply, &migration); err != nil {
			return err
		}
		switch migration.Status {
		case "completed":
			return nil
		case "failed", "cancelled":
			return fmt.Errorf("migration %s: %s", migration.Status, migration.Error)
		}
		if err := pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

func (v *VM) loadState(ctx context.Context, path string) error {
	if err := v.monitor.startMigration(ctx, "migrate-incoming", "exec:cat "+shellQuote(path)); err != nil {
		return err
	}
	return v.monitor.awaitMigration(ctx)
}

// saveState takes the state over a socket. With "exec:cat", QEMU would report
// completion before the file is whole.
func (v *VM) saveState(ctx context.Context, path string) error {
	sink, err := newSocket()
	if err != nil {
		return err
	}
	defer sink.remove()
	if err := v.monitor.startMigration(ctx, "migrate", "unix:"+sink.path); err != nil {
		return err
	}
	conn, err := sink.accept(ctx, v.process)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer interruptOnDone(ctx, conn)()
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, conn)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return v.monitor.awaitMigration(ctx)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
