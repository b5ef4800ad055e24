package browser

import "encoding/json"

// params are the arguments of a command of the DevTools protocol.
type params map[string]any

// message is a reply, which has an ID, or an event. On the pipe each ends with a zero byte.
type message struct {
	ID                    int
	Method                string
	Params, Result, Error json.RawMessage
}

func (b *Browser) check(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatalf("chromium: %v", err)
	}
}

func (b *Browser) send(method string, arguments params) (id int) {
	b.t.Helper()
	b.lastID++
	command := params{"id": b.lastID, "method": method, "params": arguments}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	encoded, err := json.Marshal(command)
	b.check(err)
	_, err = b.commands.Write(append(encoded, 0))
	b.check(err)
	return b.lastID
}

// call runs a command and decodes its reply into result, unless that is nil.
func (b *Browser) call(method string, arguments params, result any) {
	b.t.Helper()
	id := b.send(method, arguments)
	reply := b.receive()
	for reply.ID != id {
		reply = b.receive()
	}
	if reply.Error != nil {
		b.t.Fatalf("chromium: %s: %s", method, reply.Error)
	}
	if result != nil {
		b.check(json.Unmarshal(reply.Result, result))
	}
}

// receive returns the next message, after noting it if it is an event.
func (b *Browser) receive() (m message) {
	b.t.Helper()
	encoded, err := b.replies.ReadBytes(0)
	b.check(err)
	b.check(json.Unmarshal(encoded[:len(encoded)-1], &m))
	switch m.Method {
	case "Page.loadEventFired":
		b.loaded = true
	case "Network.requestWillBeSent":
		var event struct{ Request struct{ URL string } }
		b.check(json.Unmarshal(m.Params, &event))
		b.Requests = append(b.Requests, event.Request.URL)
	case "Page.javascriptDialogOpening":
		b.send("Page.handleJavaScriptDialog", params{"accept": false})
		fallthrough
	case "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown":
		b.Messages = append(b.Messages, m.Method+" "+string(m.Params))
	}
	return m
}
