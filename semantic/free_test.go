package semantic_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ovc.example/ovc/internal/ranges"
	"ovc.example/ovc/internal/testenv"
	"ovc.example/ovc/semantic"
)

func TestFreeSpaceAfterRandomWritesAndDeletes(t *testing.T) {
	for seed, c := range []struct {
		kind  string
		tools tools
		size  int64
		args  string
	}{
		{"ext2", extTools, 20 * mib, "-t ext2 -b 1024"},
		{"ext2", extTools, 20 * mib, "-r 0 -b 1024"},
		{"ext2", extTools, 40 * mib, "-t ext2 -b 2048 -g 2048 -O ^sparse_super,^resize_inode"},
		{"ext3", extTools, 40 * mib, "-t ext3 -b 4096 -I 128"},
		{"ext4", extTools, 1024 * mib, "-t ext4 -b 4096"},
		{"ext4", extTools, 100*mib + 3*kib, "-t ext4 -b 1024"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 1024 -O ^flex_bg,^64bit"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 1024 -O ^metadata_csum,uninit_bg"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 1024 -O ^metadata_csum,uninit_bg,^64bit,^flex_bg"},
		{"ext4", extTools, 60 * mib, "-t ext4 -b 1024 -g 1024 -O meta_bg,^resize_inode"},
		{"ext4", extTools, 60 * mib, "-t ext4 -b 1024 -g 1024 -O meta_bg,^resize_inode,^flex_bg,^sparse_super"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 1024 -O sparse_super2"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 1024 -O sparse_super2 -E num_backup_sb=0,packed_meta_blocks=1,desc_size=128"},
		{"ext4", extTools, 200*mib + 5*kib, "-t ext4 -b 1024 -O bigalloc -C 4096"},
		{"ext4", extTools, 200 * mib, "-t ext4 -b 1024 -g 1024 -O bigalloc,meta_bg,^resize_inode -C 4096"},
		{"ext4", extTools, 300 * mib, "-t ext4 -b 4096 -g 1024 -O bigalloc -C 65536"},
		{"ext4", extTools, 100 * mib, "-t ext4 -b 16384 -g 1024 -O ^has_journal"},
		{"ext4", extTools, 300 * mib, "-t ext4 -b 65536 -g 1024"},
		{"ext4", extTools, 40 * mib, "-t ext4 -I 1024 -O inline_data,metadata_csum_seed,orphan_file,fast_commit,ea_inode,large_dir,casefold,encrypt,verity"},
		{"fat12", fatTools, 8 * mib, "-F 12"},
		{"fat16", fatTools, 20 * mib, "-F 16 -a -s 1"},
		{"fat16", fatTools, 40 * mib, "-F 16 -S 4096 -s 1 -f 1 --mbr=y"},
		{"fat32", fatTools, 40 * mib, "-F 32 -s 1"},
		{"fat32", fatTools, 600 * mib, "-F 32 -s 16"},
		{"exfat", exfatTools, 20 * mib, ""},
		{"exfat", exfatTools, 40 * mib, "-c 512"},
		{"exfat", exfatTools, 100 * mib, "-c 128K"},
		{"ntfs", ntfsTools, 20 * mib, ""},
		{"ntfs", ntfsTools, 20 * mib, "-c 512"},
		{"ntfs", ntfsTools, 40 * mib, "-s 4096 -c 65536"},
		{"ntfs", ntfsTools, 100 * mib, "-c 131072"},
		{"xfs", xfsTools, 300 * mib, ""},
		{"xfs", xfsTools, 300 * mib, "-m rmapbt=1 -s size=4096 -d agcount=3"},
	} {
		t.Run(c.kind+" "+c.args, func(t *testing.T) {
			disk := c.tools.format(t, c.size, c.args)
			live := c.tools.churn(t, disk, uint64(seed), 40)
			if v := c.tools.wantSound(t, disk, live); v.Kind != c.kind {
				t.Errorf("kind %s", v.Kind)
			}
		})
	}
}

// Many small holes give the free space trees a second level, and a file that
// fills them a long map.
func TestFragmentedFreeSpace(t *testing.T) {
	for _, c := range []struct {
		tools tools
		size  int64
		args  string
	}{
		{extTools, 16 * mib, "-t ext4 -b 1024"},
		{ntfsTools, 16 * mib, "-c 1024"},
		{exfatTools, 16 * mib, "-c 1024"},
		{xfsTools, 300 * mib, "-b size=1024"},
	} {
		t.Run(c.tools.mkfs[0], func(t *testing.T) {
			disk, random := c.tools.format(t, c.size, c.args), seeded(1)
			var writes, deletes []change
			for i := range 600 {
				writes = append(writes, change{fmt.Sprintf("c/%d", i), content(random, kib)})
				if i%2 == 0 {
					deletes = append(deletes, change{name: writes[i].name})
				}
			}
			live := files{"a/long": content(random, 100*kib), "c/599": writes[599].content}
			c.tools.apply(t, disk, append(append(writes, deletes...), change{"a/long", live["a/long"]}))
			c.tools.wantSound(t, disk, live)
		})
	}
}

const samples = "/usr/share/forensics-samples"

func sample(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(samples, "fs."+name+".xz")
	if _, err := os.Stat(path); err != nil {
		testenv.Missing(t, "forensics-samples-"+name)
	}
	return tempFile(t, []byte(testenv.Run(t, "xz", "-dc", path)))
}

// sampleFiles returns the files that the samples still hold: those of the folders that end in 1.
func sampleFiles(t testing.TB) files {
	t.Helper()
	root, live := os.DirFS(filepath.Join(samples, "original-files")), files{}
	names, err := fs.Glob(root, "*1/*")
	if err != nil || len(names) == 0 {
		testenv.Missing(t, "forensics-samples-files")
	}
	for _, name := range names {
		if filepath.Ext(name) != ".png" { // the package's copies of those differ from the images'
			live[name], err = fs.ReadFile(root, name)
			must(t, err)
		}
	}
	return live
}

func TestForensicsSamples(t *testing.T) {
	for name, k := range map[string]tools{"ext2": extTools, "ext4": extTools, "ntfs": ntfsTools, "vfat": fatTools, "exfat": exfatTools} {
		t.Run(name, func(t *testing.T) {
			disk, live := sample(t, name), sampleFiles(t)
			pictures := []string{"pic1/debian.png", "pic1/debian_logo.png"}
			dir := k.extract(t, cut(t, disk, mib, 49*mib), pictures)
			for _, picture := range pictures {
				live[picture] = readFile(t, filepath.Join(dir, picture))
			}
			k.wantSound(t, disk, live)
			if name != "vfat" && name != "exfat" {
				delete(live, "movie1/VID_20191220_170832.mp4") // it is stored with a hole
				wantOwners(t, disk, live)
			}
		})
	}
}

func TestFilesystemsLargerThanTheirPartitions(t *testing.T) {
	path := sample(t, "multiple")
	disk := inspect(t, path, semantic.Options{})
	for i, words := range []string{"btrfs", "claims 145752064 bytes", "claims to reach into it", "claims to reach into it"} {
		wantKept(t, disk, disk.Volumes[i], words)
	}
	ntfs := disk.Volumes[3]
	if want := ntfsTools.free(t, cut(t, path, ntfs.Start, ntfs.Size)); ntfs.Free != want {
		t.Errorf("want %d bytes free: %+v", want, ntfs)
	}
	destroyFree(t, path)
}

// The kernel may lack version 4, so mkfs.xfs fills these and xfs_db reads them.
func TestXFSFromProtofile(t *testing.T) {
	k := xfsTools
	k.extract = func(t testing.TB, fs string, names []string) string {
		return extractEach(t, names, func(name string) string {
			out := testenv.Run(t, "xfs_db", "-r", "-c", "path /"+name, "-c", "print core.size", "-c", "dblock 0", "-c", "daddr", fs)
			return string(readAt(t, fs, 512*field(t, out, "current daddr is"), field(t, out, "core.size =")))
		})
	}
	live := files{"kept": content(seeded(1), 300*kib)}
	proto := tempFile(t, fmt.Appendf(nil, "none\n0 0\nd--755 0 0\nkept ---644 0 0 %s\n$\n", tempFile(t, live["kept"])))
	for _, args := range []string{"", "-m crc=0", "-m crc=0 -b size=512 -l version=1", "-b size=65536 -d agcount=2", "-l su=256k"} {
		t.Run(args, func(t *testing.T) {
			disk := k.format(t, 320*mib, args+" -p "+proto)
			v := k.wantSound(t, disk, live)
			// freesp includes the free lists, whose blocks stay.
			out := testenv.Run(t, "xfs_db", "-r", "-c", "freesp -s", "-c", "sb 0", "-c", "print blocksize agcount", disk)
			want := field(t, out, "total free blocks")
			for group := range field(t, out, "agcount =") {
				want -= field(t, testenv.Run(t, "xfs_db", "-r", "-c", fmt.Sprint("agf ", group), "-c", "print flcount", disk), "flcount =")
			}
			if want *= field(t, out, "blocksize ="); v.Droppable != want {
				t.Errorf("want %d bytes dropped: %+v", want, v)
			}
		})
	}
}

func TestBadClustersOfFATAreKept(t *testing.T) {
	disk := fatTools.format(t, 20*mib, "-F 16 -l "+tempFile(t, []byte("5000\n")))
	found := inspect(t, disk, semantic.Options{})
	wantFreed(t, found.Volumes[0])
	if ranges.Set(found.Free).Overlaps(5000*kib, 5001*kib) || len(found.Free) != 2 {
		t.Errorf("free: %v", found.Free)
	}
}

func TestLabels(t *testing.T) {
	for _, c := range []struct {
		tools tools
		flag  string
	}{{extTools, "-L"}, {fatTools, "-n"}, {exfatTools, "-L"}, {ntfsTools, "-L"}, {xfsTools, "-L"}, {swapTools, "-L"}} {
		v := inspect(t, c.tools.format(t, 300*mib, c.flag+" DATA"), semantic.Options{}).Volumes[0]
		if v.Label != "DATA" || v.Name != "disk" || v.Used+v.Free > v.Size || v.Used+v.Free < v.Size*9/10 {
			t.Errorf("%+v", v)
		}
	}
	if v := inspect(t, extTools.format(t, mib, "-L \x1b[2J"), semantic.Options{}).Volumes[0]; strings.Contains(v.Label, "\x1b") {
		t.Errorf("the label %q is not safe to print", v.Label)
	}
}
