package swarm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/anacrolix/torrent"

	"ovc.example/ovc/internal/web"
)

const (
	announceTimeout = 30 * time.Second
	farewellTimeout = time.Second

	// The pauses before a tracker that has failed is asked again.
	firstReannounce = time.Second
	lastReannounce  = time.Minute
)

// keepAnnouncing tells a tracker of the member, and the engine of the peers that it names.
func (m *Member) keepAnnouncing(location string) {
	tracker, err := url.Parse(location)
	if err != nil {
		m.report(errors.New("a tracker's URL is not valid"))
		return
	}
	event, retry := "started", firstReannounce
	for m.life.Err() == nil {
		reply, err := m.announce(m.life, tracker, event)
		pause := reply.interval
		if err == nil {
			event, retry = "", firstReannounce
			m.engine.AddPeers(dialable(m.life, tracker, reply.peers))
		} else {
			if retry == firstReannounce { // All of the URL but its host may be a secret.
				m.report(fmt.Errorf("the tracker at %s fails, and will be asked again: %w", tracker.Host, err))
			}
			pause, retry = retry, min(2*retry, lastReannounce)
		}
		select {
		case <-m.life.Done():
		case <-time.After(pause):
		}
	}
	if event == "" {
		ctx, cancel := context.WithTimeout(context.Background(), farewellTimeout)
		defer cancel()
		_, _ = m.announce(ctx, tracker, "stopped") // Otherwise the tracker forgets the member in time.
	}
}

// announce makes one request of BEP 3.
func (m *Member) announce(ctx context.Context, tracker *url.URL, event string) (trackerReply, error) {
	ctx, cancel := context.WithTimeout(ctx, announceTimeout)
	defer cancel()
	target := *tracker
	target.RawQuery = strings.TrimPrefix(tracker.RawQuery+"&"+m.announcement(event), "&")
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return trackerReply{}, web.WithoutURL(err)
	}
	request.Header.Set("User-Agent", "ovc")
	guard := web.Options{}.WithDefaults().Guard()
	defer guard.Close()
	client := http.Client{Transport: guard, CheckRedirect: func(*http.Request, []*http.Request) error {
		return errors.New("it redirects, which ovc does not follow; if that is meant, name the target itself")
	}}
	response, err := client.Do(request)
	if err != nil {
		return trackerReply{}, web.WithoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return trackerReply{}, fmt.Errorf("it answers with status %d", response.StatusCode)
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	if err != nil {
		return trackerReply{}, err
	}
	return parseReply(data)
}

// announcement is the query that describes the member.
func (m *Member) announcement(event string) string {
	var left int64
	for number := range m.store.count() {
		if _, length := m.store.extent(number); !m.store.has(number) {
			left += length
		}
	}
	_, port, _ := net.SplitHostPort(m.Addr())
	stats := m.Stats()
	query := url.Values{
		"info_hash": {string(m.store.infoHash[:])}, "peer_id": {string(m.id[:])}, "port": {port},
		"uploaded": {strconv.FormatInt(stats.Shared, 10)}, "downloaded": {strconv.FormatInt(stats.FromPeers, 10)},
		"left": {strconv.FormatInt(left, 10)}, "compact": {"1"}, "numwant": {strconv.Itoa(maxPeers)},
	}
	if event != "" {
		query.Set("event", event)
	}
	return strings.ReplaceAll(query.Encode(), "+", "%20") // Not every tracker takes + for a space.
}

// dialable leaves out the addresses that a server could not redirect to, and those of no one host.
func dialable(ctx context.Context, tracker *url.URL, named []netip.AddrPort) (peers []torrent.PeerInfo) {
	for _, at := range named {
		if at.Port() != 0 && !at.Addr().IsUnspecified() && !at.Addr().IsMulticast() &&
			web.CheckRedirect(ctx, tracker, &url.URL{Scheme: tracker.Scheme, Host: at.String()}) == nil {
			peers = append(peers, torrent.PeerInfo{Addr: torrent.StringAddr(at.String()), Source: torrent.PeerSourceTracker})
		}
	}
	return peers
}
