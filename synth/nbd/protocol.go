package nbd

import "encoding/binary"

// The numbers here are those of doc/proto.md in the NBD project.

var be = binary.BigEndian

const (
	magicGreeting        = 0x4e42444d41474943
	magicOption          = 0x49484156454f5054
	magicOptionReply     = 0x0003e889045565a9
	magicRequest         = 0x25609513
	magicSimpleReply     = 0x67446698
	magicStructuredReply = 0x668e33ef

	requestSize   = 28
	maxNameLength = 4096
	maxPayload    = 32 << 20 // what a client may assume without asking
)

// Handshake flags, the same from both sides.
const (
	flagFixedNewstyle = 1 << 0
	flagNoZeroes      = 1 << 1
)

// Options.
const (
	optExportName      = 1
	optAbort           = 2
	optList            = 3
	optStartTLS        = 5
	optInfo            = 6
	optGo              = 7
	optStructuredReply = 8
	optListMetaContext = 9
	optSetMetaContext  = 10
)

// Replies to options.
const (
	repAck         = 1
	repServer      = 2
	repInfo        = 3
	repMetaContext = 4

	repErrUnsupported = 1<<31 + 1
	repErrPolicy      = 1<<31 + 2
	repErrInvalid     = 1<<31 + 3
	repErrTLSRequired = 1<<31 + 5
	repErrUnknown     = 1<<31 + 6
)

// Kinds of repInfo.
const (
	infoExport    = 0
	infoName      = 1
	infoBlockSize = 3
)

// Transmission flags.
const (
	hasFlags        = 1 << 0
	isReadOnly      = 1 << 1
	canFlush        = 1 << 2
	canFUA          = 1 << 3
	canTrim         = 1 << 5
	canWriteZeroes  = 1 << 6
	canDontFragment = 1 << 7
	canMultiConn    = 1 << 8
)

// Commands.
const (
	cmdRead        = 0
	cmdWrite       = 1
	cmdDisconnect  = 2
	cmdFlush       = 3
	cmdTrim        = 4
	cmdWriteZeroes = 6
	cmdBlockStatus = 7
)

// Command flags.
const (
	flagFUA          = 1 << 0
	flagNoHole       = 1 << 1
	flagDontFragment = 1 << 2
	flagOneExtent    = 1 << 3
)

// Chunks of structured replies.
const (
	chunkFlagDone = 1 << 0

	chunkNone        = 0
	chunkData        = 1
	chunkBlockStatus = 5
	chunkError       = 1<<15 + 1
)

// The one metadata context.
const (
	allocationContext   = "base:allocation"
	allocationContextID = 1

	stateData = 0
	stateHole = 1<<0 | 1<<1 // unallocated, and reads as zeros
)

// errno is an error as the protocol numbers it, whatever the host does.
type errno uint32

const (
	success    errno = 0
	errPerm    errno = 1
	errIO      errno = 5
	errInvalid errno = 22
	errNoSpace errno = 28
)
