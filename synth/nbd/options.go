package nbd

import (
	"fmt"
	"slices"
)

const preferredBlockSize = 4096

// exportName is the old way to choose an export. It has no error reply.
func (n *negotiation) exportName(name string) error {
	if n.export = n.server.find(name); n.export == nil {
		return fmt.Errorf("the client asked for the unknown export %.100q", name)
	}
	n.out = n.describe(n.out, n.export)
	if !n.noZeroes {
		n.out = append(n.out, make([]byte, 124)...)
	}
	return nil
}

// describe appends the size and the transmission flags of an export.
func (n *negotiation) describe(b []byte, e *Export) []byte {
	flags := uint16(hasFlags | canMultiConn | canFlush)
	if e.Writer == nil {
		flags |= isReadOnly
	} else {
		flags |= canFUA | canTrim | canWriteZeroes
	}
	if n.structured {
		flags |= canDontFragment
	}
	return be.AppendUint16(be.AppendUint64(b, uint64(e.Image.Size())), flags)
}

func (n *negotiation) list(data []byte) {
	if len(data) > 0 {
		n.reply(repErrInvalid, nil)
		return
	}
	for _, e := range n.server.exports {
		n.reply(repServer, append(be.AppendUint32(nil, uint32(len(e.Name))), e.Name...))
	}
	n.reply(repAck, nil)
}

func (n *negotiation) structuredReply(data []byte) {
	if len(data) > 0 {
		n.reply(repErrInvalid, nil)
		return
	}
	n.structured = true
	n.reply(repAck, nil)
}

// info tells all that it knows, whichever parts the client asked for.
func (n *negotiation) info(data []byte) {
	name, requests, ok := cutString(data)
	e := n.lookUp(name, ok && len(requests) >= 2 && len(requests) == 2+2*int(be.Uint16(requests)))
	if e == nil {
		return
	}
	n.reply(repInfo, n.describe(be.AppendUint16(nil, infoExport), e))
	n.reply(repInfo, append(be.AppendUint16(nil, infoName), e.Name...))
	sizes := be.AppendUint16(nil, infoBlockSize)
	for _, size := range []uint32{1, preferredBlockSize, maxPayload} {
		sizes = be.AppendUint32(sizes, size)
	}
	n.reply(repInfo, sizes)
	n.reply(repAck, nil)
	if n.option == optGo {
		n.export = e
	}
}

func (n *negotiation) metaContext(data []byte) {
	listing := n.option == optListMetaContext
	if !listing {
		n.allocation = nil
	}
	name, queries, ok := parseQueries(data)
	e := n.lookUp(name, ok && (listing || n.structured))
	if e == nil {
		return
	}
	switch named := slices.Contains(queries, allocationContext); {
	case listing && (named || len(queries) == 0 || slices.Contains(queries, "base:")):
		n.reply(repMetaContext, append(be.AppendUint32(nil, 0), allocationContext...))
	case named:
		n.allocation = e
		n.reply(repMetaContext, append(be.AppendUint32(nil, allocationContextID), allocationContext...))
	}
	n.reply(repAck, nil)
}

// lookUp returns the export that an option names, or refuses the option.
func (n *negotiation) lookUp(name string, valid bool) *Export {
	if !valid {
		n.reply(repErrInvalid, nil)
		return nil
	}
	e := n.server.find(name)
	if e == nil {
		n.reply(repErrUnknown, []byte("there is no such export; nbdinfo --list shows those there are"))
	}
	return e
}

func parseQueries(data []byte) (export string, queries []string, ok bool) {
	export, data, ok = cutString(data)
	if !ok || len(data) < 4 {
		return "", nil, false
	}
	count, data := be.Uint32(data), data[4:]
	for range count {
		var query string
		if query, data, ok = cutString(data); !ok {
			return "", nil, false
		}
		queries = append(queries, query)
	}
	return export, queries, len(data) == 0
}

// cutString takes a string that follows its 32-bit length off the front of data.
func cutString(data []byte) (s string, rest []byte, ok bool) {
	if len(data) < 4 || int64(be.Uint32(data)) > int64(len(data)-4) {
		return "", nil, false
	}
	end := 4 + int(be.Uint32(data))
	return string(data[4:end]), data[end:], true
}
