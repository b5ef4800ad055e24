package main

import (
	"fmt"

	"ovc.example/ovc/internal/vm"
)

// workload is what turns the base VM into a launch VM: .deb files are copied
// in, installed and deleted, and the application is left running.
type workload struct {
	name     string
	apt      []string // the apt-get command that chooses the .deb files
	prepare  []string // guest commands before the installation
	start    []string // guest commands after it
	diskOnly bool     // the guest is shut down and only its disk is kept

	// In a working guest, the output of request contains answer.
	request, answer string
}

var workloads = []workload{
	{
		name: "redis",
		apt:  []string{"install", "redis-server"},
		start: []string{
			"until redis-cli ping; do sleep 1; done",
			`for ((i = 1; i <= 20000; i++)); do echo "set key$i $((i * i))"; done | redis-cli >/dev/null`,
		},
		request: "redis-cli get key12345",
		answer:  "152399025",
	},
	{
		name: "speech",
		apt:  []string{"install", "pocketsphinx", "pocketsphinx-en-us", "python3-pocketsphinx"},
		start: pythonService(`
from pocketsphinx.pocketsphinx import Decoder
config = Decoder.default_config()
for option, name in ("-hmm", "en-us"), ("-lm", "en-us.lm.bin"), ("-dict", "cmudict-en-us.dict"):
    config.set_string(option, "/usr/share/pocketsphinx/model/en-us/" + name)
answer = Decoder(config).lookup_word`, "hello"),
		request: ask("cloud"),
		answer:  "K L AW D",
	},
	{
		name: "numpy",
		apt:  []string{"install", "python3-scipy"},
		start: pythonService(`
import scipy.linalg, scipy.signal
def answer(order):
    return "det %d" % round(scipy.linalg.det(scipy.linalg.hadamard(int(order))))`, "4"),
		request: ask("8"),
		answer:  "det 4096",
	},
	{
		name: "upgrade",
		apt:  []string{"upgrade"}, // The base holds heldBack one version behind.
		// The guest boots from outside its disk, and a new compressed initramfs would drown the libraries.
		prepare: []string{"echo update_initramfs=no >/etc/initramfs-tools/update-initramfs.conf"},
		start:   []string{"systemctl restart ssh", "until ssh-keyscan localhost; do sleep 1; done"},
		request: "ssh-keyscan -T 60 -t ed25519 localhost",
		answer:  "localhost ssh-ed25519 ",
	},
	{
		name:     "diskonly",
		apt:      []string{"install", "nginx", "git", "sqlite3", "vim"},
		diskOnly: true,
		request:  "curl --silent --retry 60 --retry-delay 1 --retry-connrefused http://localhost/",
		answer:   "Welcome to nginx",
	},
}

var chosenWorkloads = listFlag("workloads", "the VMs to use", workloads)

func (w workload) String() string { return w.name }

// images lists the workload's disk and memory files.
func (w workload) images() []string {
	if w.diskOnly {
		return []string{vm.DiskFile}
	}
	return []string{vm.DiskFile, vm.MemoryFile}
}

// files lists all that makes up the launch VM.
func (w workload) files() []string {
	if w.diskOnly {
		return w.images()
	}
	return append(w.images(), vm.StateFile)
}

// pythonService starts a program that serves the function answer, defined by
// setup, over two named pipes. Its first question shows that it has loaded.
func pythonService(setup, firstQuestion string) []string {
	const loop = `
while True:
    with open("/run/ask") as ask:
        result = answer(ask.read().strip())
    with open("/run/reply", "w") as reply:
        print(result, file=reply)
`
	return []string{
		"mkfifo /run/ask /run/reply",
		"python3 -c '" + setup + loop + "' >/dev/null 2>&1 &",
		ask(firstQuestion),
	}
}

func ask(question string) string { return fmt.Sprintf("echo %s >/run/ask; cat /run/reply", question) }
