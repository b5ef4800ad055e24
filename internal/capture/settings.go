package capture

import (
	"context"
	"encoding/json"
)

// capability is a switch of QEMU's migration.
type capability struct {
	Name  string `json:"capability"`
	State bool   `json:"state"`
}

// parameters are those of QEMU's migration that a capture may change. Nil leaves one alone.
type parameters struct {
	Bandwidth *uint64 `json:"max-bandwidth,omitempty"`
	Downtime  *uint64 `json:"downtime-limit,omitempty"`
	TLS       *string `json:"tls-creds,omitempty"`
}

const (
	unlimitedBandwidth = 1 << 40   // bytes a second
	longestDowntime    = 2_000_000 // milliseconds
)

// changeSettings asks for a plain stream at full speed, such as a new QEMU loads with its defaults.
func (s *session) changeSettings(ctx context.Context) error {
	capabilities, err := query[[]capability](ctx, s, "query-migrate-capabilities", "")
	if err != nil {
		return err
	}
	var wanted []capability
	for _, c := range capabilities {
		if want := c.Name == "x-ignore-shared" && s.ram != nil; c.State != want && c.Name != "events" {
			wanted, s.changes.capabilities = append(wanted, capability{c.Name, want}), append(s.changes.capabilities, c)
		}
	}
	if err := s.setCapabilities(ctx, wanted); err != nil || !s.live {
		return err
	}
	old, err := query[parameters](ctx, s, "query-migrate-parameters", "")
	if err != nil {
		return err
	}
	changed := parameters{Bandwidth: new(uint64(unlimitedBandwidth))}
	if old.TLS != nil && *old.TLS != "" {
		changed.TLS = new("")
	} else {
		old.TLS = nil
	}
	s.changes.parameters = old
	return s.setParameters(ctx, changed)
}

func (s *session) restoreSettings(ctx context.Context) error {
	// In the reverse order, since QEMU checks some capabilities against the parameters and the other way round.
	if err := s.setParameters(ctx, s.changes.parameters); err != nil {
		return err
	}
	s.changes.parameters = parameters{}
	if err := s.setCapabilities(ctx, s.changes.capabilities); err != nil {
		return err
	}
	s.changes.capabilities = nil
	return nil
}

func (s *session) setCapabilities(ctx context.Context, capabilities []capability) error {
	list, err := json.Marshal(capabilities)
	if err != nil || len(capabilities) == 0 {
		return err
	}
	return s.do(ctx, "migrate-set-capabilities", `{"capabilities": `+string(list)+`}`)
}

func (s *session) setParameters(ctx context.Context, p parameters) error {
	arguments, err := json.Marshal(p)
	if err != nil || p == (parameters{}) {
		return err
	}
	return s.do(ctx, "migrate-set-parameters", string(arguments))
}
