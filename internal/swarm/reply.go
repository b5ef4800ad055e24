package swarm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/anacrolix/torrent/bencode"
)

const (
	maxReplySize = 256 << 10

	// The bounds on the pause that a tracker asks for, in seconds.
	minInterval = 10
	maxInterval = 3600
)

var errReply = errors.New("its reply is not a tracker's")

// trackerReply is what a tracker answers to an announcement.
type trackerReply struct {
	interval time.Duration
	peers    []netip.AddrPort
}

// parseReply reads peers in the forms of BEP 3, BEP 23 and BEP 7.
func parseReply(data []byte) (trackerReply, error) {
	if len(data) > maxReplySize {
		return trackerReply{}, fmt.Errorf("its reply is larger than %d KiB", maxReplySize>>10)
	}
	var fields struct {
		Failure  string        `bencode:"failure reason"`
		Interval int64         `bencode:"interval"`
		Peers    bencode.Bytes `bencode:"peers"`
		Peers6   string        `bencode:"peers6"`
	}
	if decode(data, &fields) != nil {
		return trackerReply{}, errReply
	}
	if fields.Failure != "" {
		return trackerReply{}, fmt.Errorf("it says %.200q", fields.Failure)
	}
	peers, err := parsePeers(fields.Peers)
	peers6, err6 := compactPeers(fields.Peers6, net.IPv6len)
	if err != nil || err6 != nil {
		return trackerReply{}, errReply
	}
	peers = append(peers, peers6...)
	interval := time.Duration(min(max(fields.Interval, minInterval), maxInterval)) * time.Second
	return trackerReply{interval, peers[:min(len(peers), maxPeers)]}, nil
}

// parsePeers takes a value that decode has looked over, or none.
func parsePeers(value []byte) (peers []netip.AddrPort, err error) {
	if len(value) == 0 {
		return nil, nil
	}
	if !bytes.HasPrefix(value, []byte("l")) {
		var packed string
		if err := bencode.Unmarshal(value, &packed); err != nil {
			return nil, err
		}
		return compactPeers(packed, net.IPv4len)
	}
	var list []struct {
		IP   string `bencode:"ip"`
		Port uint16 `bencode:"port"`
	}
	if err := bencode.Unmarshal(value, &list); err != nil {
		return nil, err
	}
	for _, entry := range list {
		if ip, err := netip.ParseAddr(entry.IP); err == nil && ip.Zone() == "" {
			peers = append(peers, netip.AddrPortFrom(ip.Unmap(), entry.Port))
		}
	}
	return peers, nil
}

func compactPeers(packed string, ipSize int) (peers []netip.AddrPort, err error) {
	if len(packed)%(ipSize+2) != 0 {
		return nil, errReply
	}
	for entry := range slices.Chunk([]byte(packed), ipSize+2) {
		ip, _ := netip.AddrFromSlice(entry[:ipSize])
		peers = append(peers, netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(entry[ipSize:])))
	}
	return peers, nil
}
