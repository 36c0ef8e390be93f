import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { sumOf } from "../../src/core/text.ts";
import { Fleet } from "../support/fleet.ts";
import { emptyCache, GHCR, inspect, labTest, podman, webApp } from "../support/lab.ts";
import { DATABASE, pkgDatabase } from "../support/packages.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { sh } from "../support/shell.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const SPLIT = { build: { split_layers: true }, publish: { history: true } };
const noise = (kB) => new Uint8Array(randomBytes(kB * 1000));
const layersOf = async (member) => (await ghcr.manifest(member, "latest")).layers;

/** All that can be seen of an image's files but their times, as the kernel shows them. */
const LIST = `
import hashlib, os, stat, sys
os.chdir(sys.argv[1]); first = {}
for path in sorted(os.path.join(top, name) for top, dirs, files in os.walk(".") for name in dirs + files):
    s = os.lstat(path)
    body = hashlib.md5(open(path, "rb").read()).hexdigest() if stat.S_ISREG(s.st_mode) else os.readlink(path) if stat.S_ISLNK(s.st_mode) else s.st_rdev
    names = sorted(n for n in os.listxattr(path, follow_symlinks=False) if "overlay" not in n)
    same = first.setdefault((s.st_dev, s.st_ino), path) if stat.S_ISREG(s.st_mode) else ""
    print(ascii([path, oct(s.st_mode), s.st_uid, s.st_gid, body, same, [(n, os.getxattr(path, n, follow_symlinks=False)) for n in names]]))`;

async function filesOf(id) {
  const root = await podman("image", "mount", id);
  return await sh(["python3", "-c", LIST, root]).finally(() => podman("image", "unmount", id));
}

labTest("podman finds the same files and settings in a split image as in the plain one", async () => {
  const lower = "RUN mkdir -p /opt/gone/a /opt/emptied /opt/replaced; touch /opt/emptied/old /opt/replaced/old";
  const built = await podman("build", "-q", new Project({ Containerfile: `FROM localhost/lab-base\n${lower}\n` }).dir);
  const parent = built.split("\n").at(-1);
  const [folder, target] = ["srv/".padEnd(99, "d"), "/".padStart(100, "t")];
  const project = new Project({
    Containerfile: `FROM ${parent}\nCOPY marked /srv/
RUN cd /opt; rm -r gone emptied replaced; mkdir emptied; ln -s ${target} replaced; mkfifo pipe; ln /srv/marked 'é x'
RUN mkdir -m 2750 /${folder}; yes | head -c 9000 >/${folder}/${"l".repeat(255)}; chown -R 7:8 /${folder}
ENV A=b\nVOLUME /v\nUSER 5\nSTOPSIGNAL INT\nCMD ["a"]\n`,
    marked: "x",
  });
  const attributes = `import os; os.setxattr("marked", "user.note", bytes([0, 10, 255]))
os.setxattr("marked", "security.capability", bytes([1, 0, 0, 2, 0, 132] + [0] * 14))`;
  await sh(["python3", "-c", attributes], { cwd: project.dir });
  const build = async (split_layers) => {
    const { stderr } = await project.write({ [CONFIG]: { build: { split_layers, auto_version: false } } })
      .ok("build", { env: { SOURCE_DATE_EPOCH: "" } });
    assert.doesNotMatch(stderr, /cannot be split/);
    return await inspect(`localhost/${project.name}:build-latest`);
  };
  const [plain, split] = [await build(false), await build(3)];
  const listed = await filesOf(plain.Id);
  assert.match(listed, /security.capability/);
  assert.equal(await filesOf(split.Id), listed);
  assert.deepEqual({ ...split.Config, Labels: 0 }, { ...plain.Config, Labels: 0 });
  const below = (await inspect(parent)).RootFS.Layers;
  assert.deepEqual(split.RootFS.Layers.slice(0, below.length), below);
  assert.ok(split.RootFS.Layers.length <= below.length + 3);
  assert.notDeepEqual(split.RootFS.Layers, plain.RootFS.Layers);
});

const packaged = (versions) => ({
  [DATABASE]: pkgDatabase(versions, {
    big: ["/usr/local/lib/big.so"],
    small: ["/usr/local/lib/small.so"],
  }),
});

labTest("a patch costs what it changes, and the table, the summary, the history and diff say how much", async () => {
  const files = {
    ...packaged({ big: "1 -", small: "1 -" }),
    "root/usr/local/lib/big.so": noise(900),
    "root/usr/local/lib/small.so": noise(200),
  };
  const own = { ...files, "root/opt/app/data": noise(400) };
  const fleet = new Fleet().add("base").add("app", {
    from: "base:latest",
    files: own,
    steps: "RUN chown -R 7 /opt/app",
    config: { cit: { port: 8080 }, publish: SPLIT.publish },
  });
  fleet.env.DBUILD_COMMIT_MESSAGE = "[skip sbom] [skip test]";
  const app = fleet.member("app");
  const day = async () => {
    const { stderr } = await fleet.ok("ci-run --projects . --if-outdated --summary run.json", {
      env: { XDG_CACHE_HOME: await emptyCache() },
    });
    return { stderr, ...fleet.json("run.json").images.find(({ project }) => project === "app") };
  };
  await day();
  const analysis = JSON.parse((await fleet.ok("-C app analyze --json")).stdout);
  assert.deepEqual([analysis.packages[0].name, analysis.zombie_layers[0].paths], ["big", ["/opt/app/data"]]);
  fleet.write({ [`app/${CONFIG}`]: { ...SPLIT, cit: { port: 8080 } } });
  assert.match((await day()).reasons[0].message, /build.split_layers has changed/);
  assert.equal((await day()).result, "current");
  assert.deepEqual(JSON.parse((await fleet.ok("-C app analyze --json --pull")).stdout).zombie_layers, []);

  // A fresh machine, on which every file but those of packages has another time.
  await sh(
    `podman images -q --filter label=io.daemonless.variant | sort -u | xargs podman rmi -f; find app ! -name "*.so" -exec touch {} +`,
    { cwd: fleet.dir },
  );
  fleet.write({ "base/root/www/base": "patched" });
  assert.ok((await day()).download_bytes < 2000);

  const before = await layersOf(app);
  fleet.write({
    "app/root/usr/local/lib/small.so": noise(200),
    [`app/${Object.keys(files)[0]}`]: Object.values(packaged({ big: "1 -", small: "2 -" }))[0],
  });
  await fleet.ok("-C app build");
  const [{ download_bytes: foreseen }] = JSON.parse((await fleet.ok("-C app diff --format json")).stdout).images;
  const { download_bytes, stderr } = await day();
  const added = (await layersOf(app)).filter(({ digest }) => !before.some((layer) => layer.digest === digest));
  assert.equal(download_bytes, sumOf(added.map(({ size }) => size)));
  // The two builds gave their changed layers other times, which pack a little differently.
  assert.ok(Math.abs(foreseen - download_bytes) < 50);
  assert.ok(download_bytes > 200_000 && download_bytes < 210_000);
  assert.match(stderr, /Update downloads\napp:latest +20\d.* kB/);
  assert.equal(
    JSON.parse((await fleet.ok("-C app history --format json")).stdout).images[0].releases[0].download_bytes,
    download_bytes,
  );
  const { stdout } = await fleet.ok("-C app diff previous --files");
  assert.match(
    stdout,
    /Update downloads: 20[^]*small 1 → 2[^]*Files:\n.*changed .usr.local.lib.small.so \(200.*content\)\n.*local.sqlite.*\n(?!.*\/)/,
  );
});

labTest("an image that cannot be split is published as it was built, and is then current", async () => {
  const project = webApp(SPLIT, { env });
  await project.write({ Containerfile: `${project.read("Containerfile")}RUN touch "$(printf '/\\377')"\n` })
    .ok("ci-run", /\[warn\].* keeps the layers of its build, because it cannot be split: the name .* is not UTF-8/);
  await project.ok("outdated --check");
});

labTest("diff names the commits and the changed sources, and analyze names leftovers", async () => {
  const project = webApp({ publish: SPLIT.publish }, { env })
    .write({ "root/var/cache/pkg/a.pkg": noise(100), "root/usr/local/lib/liba.a": noise(300) });
  const commits = [await project.commit()];
  await project.fails("analyze", /run dbuild build first/);
  await project.ok("--push --force");
  commits.push(await project.write({ "root/www/index.html": "", "notes.txt": "" }).commit());
  await project.ok("--push --force");
  const { stdout } = await project.ok("diff previous");
  assert.match(
    stdout,
    new RegExp(
      `Commit: ${
        commits.map((id) => id.slice(0, 12)).join(" → ")
      }[^]*Sources changed:\n.*root/www/index.html\n(?!.*notes)`,
    ),
  );
  const found = async (flags) =>
    JSON.parse((await project.ok(`analyze --json ${flags}`)).stdout).bloat_items.map(({ category }) => category);
  assert.deepEqual([await found(""), await found("--threshold-mb 0.1"), await found("--skip-container")], [["cache"], [
    "cache",
    "static_libs",
  ], []]);
  assert.match(
    (await new Project().ok(`analyze ghcr.io/org/${project.name}:latest`, { env })).stdout,
    /Caches .*a.pkg.*pkg clean/s,
  );
});
