package nbd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

const maxOptionLength = 64 << 10

// terms are what a handshake settles.
type terms struct {
	conn       net.Conn
	export     *Export
	structured bool
	allocation *Export // the export for which base:allocation was chosen
}

// negotiation is a handshake in progress. It reads without a buffer, so that no
// byte sent before TLS began can pass for one sent under it.
type negotiation struct {
	terms
	server   *server
	noZeroes bool
	secure   bool
	option   uint32 // the one being answered
	out      []byte // replies not yet sent
}

// handshake returns io.EOF when the client leaves without choosing an export.
func (s *server) handshake(ctx context.Context, conn net.Conn) (terms, error) {
	n := &negotiation{terms: terms{conn: conn}, server: s}
	if err := conn.SetDeadline(time.Now().Add(handshakeLimit)); err != nil {
		return terms{}, err
	}
	err := n.greet()
	for err == nil && n.export == nil {
		var data []byte
		if data, err = n.readOption(); err == nil {
			err = errors.Join(n.answer(ctx, data), n.send())
		}
	}
	if err != nil {
		return terms{}, err
	}
	return n.terms, conn.SetDeadline(time.Time{})
}

func (n *negotiation) greet() error {
	const flags = flagFixedNewstyle | flagNoZeroes
	n.out = be.AppendUint16(be.AppendUint64(be.AppendUint64(nil, magicGreeting), magicOption), flags)
	if err := n.send(); err != nil {
		return err
	}
	var reply [4]byte
	if _, err := io.ReadFull(n.conn, reply[:]); err != nil {
		return err
	}
	theirs := be.Uint32(reply[:])
	if theirs&^flags != 0 {
		return fmt.Errorf("the client sent the unknown handshake flags %#x", theirs)
	}
	n.noZeroes = theirs&flagNoZeroes != 0
	return nil
}

func (n *negotiation) readOption() ([]byte, error) {
	var header [16]byte
	if _, err := io.ReadFull(n.conn, header[:]); err != nil {
		return nil, err
	}
	n.option = be.Uint32(header[8:])
	length := be.Uint32(header[12:])
	if be.Uint64(header[:]) != magicOption || length > maxOptionLength {
		return nil, errors.New("the client sent a malformed or oversized option")
	}
	data := make([]byte, length)
	_, err := io.ReadFull(n.conn, data)
	return data, err
}

// answer queues the replies to an option. An error ends the connection.
func (n *negotiation) answer(ctx context.Context, data []byte) error {
	needsTLS := n.server.opts.TLS != nil && !n.secure
	switch {
	case n.option == optAbort:
		n.reply(repAck, nil)
		return io.EOF
	case n.option == optStartTLS:
		return n.startTLS(ctx, data)
	case n.option == optExportName && needsTLS:
		return errors.New("the client did not start TLS")
	case n.option == optExportName:
		return n.exportName(string(data))
	case needsTLS:
		n.reply(repErrTLSRequired, []byte("this server requires TLS"))
	case n.option == optList:
		n.list(data)
	case n.option == optInfo, n.option == optGo:
		n.info(data)
	case n.option == optStructuredReply:
		n.structuredReply(data)
	case n.option == optListMetaContext, n.option == optSetMetaContext:
		n.metaContext(data)
	default:
		n.reply(repErrUnsupported, nil)
	}
	return nil
}

func (n *negotiation) startTLS(ctx context.Context, data []byte) error {
	switch {
	case n.server.opts.TLS == nil:
		n.reply(repErrPolicy, []byte("this server has no TLS certificate"))
		return nil
	case n.secure || len(data) > 0:
		n.reply(repErrInvalid, nil)
		return nil
	}
	n.reply(repAck, nil)
	if err := n.send(); err != nil {
		return err
	}
	secured := tls.Server(n.conn, n.server.opts.TLS)
	n.conn, n.secure = secured, true
	return secured.HandshakeContext(ctx)
}

func (n *negotiation) reply(kind uint32, data []byte) {
	n.out = be.AppendUint32(be.AppendUint32(be.AppendUint64(n.out, magicOptionReply), n.option), kind)
	n.out = append(be.AppendUint32(n.out, uint32(len(data))), data...)
}

func (n *negotiation) send() error {
	if len(n.out) == 0 {
		return nil
	}
	_, err := n.conn.Write(n.out)
	n.out = n.out[:0]
	return err
}
