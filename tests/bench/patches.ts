// What a patch costs, with and without build.split_layers and build.reuse_stages. The image's packages are real ones of
// this machine, and a user's podman pulls each release from the lab's registry.
import { randomBytes } from "node:crypto";
import { globSync } from "node:fs";
import { basename } from "node:path";
import { sumOf } from "../../src/core/text.ts";
import { digestOf } from "../../src/registry/manifests.ts";
import { Fleet } from "../support/fleet.ts";
import { LAB, webApp } from "../support/lab.ts";
import { DATABASE, pkgDatabase } from "../support/packages.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { exists, sh } from "../support/shell.ts";
import { commands, race } from "./measure.ts";

const IMAGE_BYTES = 250e6;
const LARGEST_PACKAGE = 45e6;
const PATIENT = { hangMs: 3_600_000 };
/** Of 2,442 real rebuilds, 514 had a new version, 1,152 other packages, and 776 neither. */
const TWELVE = [...Array(3).fill("version"), ...Array(5).fill("packages"), ...Array(4).fill("base")];

const megabytes = (bytes) => `${(bytes / 1e6).toFixed(bytes < 1e6 ? 3 : 1)} MB`;
const shuffled = (items, seed) =>
  items.map((item, index) => [digestOf(`${seed} ${index}`), item]).sort(([a], [b]) => a < b ? -1 : 1).map(([, item]) =>
    item
  );

/** Some installed packages, largest first, each with its regular files. */
function realPackages() {
  const sizeOf = (path) => {
    const info = exists(path) && path.startsWith("/usr/") && Deno.lstatSync(path);
    return info?.isFile ? info.size : 0;
  };
  let room = IMAGE_BYTES;
  return shuffled(globSync("/var/lib/dpkg/info/*.list").sort(), 1).map((list) => {
    const files = Deno.readTextFileSync(list).split("\n").filter(sizeOf);
    return { name: basename(list, ".list").replace(/:.*/, ""), files, size: sumOf(files.map(sizeOf)) };
  }).filter(({ size }) => size > 100_000 && size < Math.min(room, LARGEST_PACKAGE) && (room -= size)).sort((a, b) =>
    b.size - a.size
  );
}

/** A base, and an app that is published in two ways. */
class Releases {
  fleet = new Fleet().add("base");
  packages = realPackages();
  versions = Object.fromEntries(this.packages.map(({ name }) => [name, "1"]));

  async setUp() {
    const { fleet, packages } = this;
    const into = fleet.path("app/root/usr/local");
    fleet.add("app", { from: "base:latest" });
    await sh(`mkdir -p ${into}; tar -c --hard-dereference -C /usr -T - | tar -x -C ${into}`, {
      input: packages.flatMap(({ files }) => files.map((path) => path.slice("/usr/".length))).join("\n"),
    });
    await this.patchBase();
    return this;
  }

  patchBase() {
    return this.fleet.write({ "base/root/www/base": crypto.randomUUID() }).ok("-C base --push --force");
  }

  /** Every file of a package gets other content. */
  update({ name, files }) {
    this.versions[name] += ".1";
    for (const path of files) {
      Deno.writeTextFileSync(this.fleet.path(`app/root/usr/local${path.slice(4)}`), "\n", { append: true });
    }
  }

  configure(way) {
    const owned = Object.fromEntries(
      this.packages.map(({ name, files }) => [name, files.map((path) => `/usr/local${path.slice(4)}`)]),
    );
    return this.fleet.write({
      [`app/${DATABASE}`]: pkgDatabase(this.versions, owned),
      [`app/${CONFIG}`]: { build: { name: way, split_layers: way === "split" }, cit: { port: 8080 } },
    });
  }

  /** Publishes the app both ways, and returns the bytes that the registry sends to the user for each. */
  async release() {
    const bytes = [];
    // Each release is built afresh, so all that no package brings has a new time.
    await sh(
      "find app ! \\( -type f -path 'app/root/usr/local/*' \\) -exec touch {} +; podman images -q --filter since=localhost/lab-base | sort -u | xargs -r podman rmi -f",
      { cwd: this.fleet.dir },
    );
    for (const way of ["plain", "split"]) {
      await this.configure(way).ok("-C app --push --force", PATIENT);
      const member = this.fleet.member(way);
      const before = ghcr.requests(member).length;
      // A store for each way, so that neither finds the other's layers.
      const user = ["podman", `--root=${LAB}/user-${way}`, `--runroot=${LAB}/user-${way}-run`];
      await sh([...user, "pull", "-q", "--creds=lab-user:lab-ghcr-token", `${this.fleet.registry}/${way}:latest`]);
      await sh([...user, "image", "prune", "-f"]);
      bytes.push(
        sumOf(
          ghcr.requests(member).slice(before).map((line) =>
            Number(/"GET \S+\/blobs\/[^"]*" 200 (\d+)/.exec(line)?.[1] ?? 0)
          ),
        ),
      );
    }
    return bytes;
  }
}

async function downloads(row) {
  const releases = await new Releases().setUp();
  const { packages, fleet } = releases;
  const [whole] = await releases.release();
  const files = sumOf(packages.map(({ files }) => files.length));
  row(
    `The whole image: ${packages.length} packages, ${files} files, ${
      megabytes(sumOf(packages.map(({ size }) => size)))
    }`,
    megabytes(whole),
    "",
    "",
    "",
  );
  const compare = (title, [plain, split], limit) =>
    row(title, megabytes(plain), megabytes(split), megabytes(limit), split <= limit);
  await releases.patchBase();
  compare("A patch of the base", await releases.release(), whole * 0.02);
  // The tenth largest is the one with the most company in its layer.
  for (const [title, updated] of [["largest", packages[0]], ["tenth largest", packages[9]]]) {
    releases.update(updated);
    const packed = Number(await sh("tar -cz -T - 2>/dev/null | wc -c", { input: updated.files.join("\n") }));
    compare(`An update of the ${title} package`, await releases.release(), packed + whole * 0.1);
  }
  const totals = [0, 0];
  for (const [seed, kind] of shuffled(TWELVE, 1).entries()) {
    await releases.patchBase();
    if (kind !== "base") shuffled(packages.slice(1), seed).slice(0, 2).forEach((updated) => releases.update(updated));
    if (kind === "version") releases.update(packages[0]), fleet.write({ "app/root/app/version": `2.${seed}` });
    (await releases.release()).forEach((bytes, index) => totals[index] += bytes);
  }
  compare("Twelve releases in a row", totals, totals[0] / 4);

  const steady = new Uint8Array(randomBytes(20e6));
  fleet.write({ "app/root/app/steady/bin": steady, "app/root/app/built": new Date().toISOString() });
  await releases.release();
  fleet.write({ "app/root/app/built": new Date().toISOString() });
  await releases.patchBase();
  compare(
    "A patch of the base, with the build's date beside a program of 20 MB",
    await releases.release(),
    (whole + steady.length) * 0.02,
  );
}

const seconds = (value) => `${value.toFixed(1)} s`;
const emptyStore = () =>
  sh("podman images -q --filter since=localhost/lab-base | sort -u | xargs -r podman rmi -f; sync");

async function splitting(row) {
  const releases = await new Releases().setUp();
  const before = async (way) => {
    releases.packages.forEach((updated) => releases.update(updated));
    releases.configure(way);
    await emptyStore();
  };
  const run = commands(releases.fleet, "-C app ci-run --if-outdated")({});
  const { plain, split } = await race({ plain: run, split: run }, { runs: 3, before });
  row(
    "`ci-run` of that image",
    seconds(plain.seconds),
    seconds(split.seconds),
    seconds(plain.seconds * 1.3),
    split.seconds <= plain.seconds * 1.3,
  );
  row("Its memory", `${plain.memory.toFixed(0)} MB`, `${split.memory.toFixed(0)} MB`, "200 MB", split.memory <= 200);

  const [few, many] = await Array.fromAsync([5, 50], async (folders) => {
    const project = webApp({ build: { split_layers: true } });
    await sh(
      `for n in $(seq ${folders}); do mkdir -p root/opt/$n; head -c 1000000 /dev/urandom | split -b 1000 - root/opt/$n/; done`,
      { cwd: project.dir },
    );
    return (await race({ run: commands(project, "ci-run")({}) }, { runs: 1, before: emptyStore })).run;
  });
  row(
    "50,000 files, beside 5,000 that are split too",
    seconds(few.seconds),
    seconds(many.seconds),
    seconds(few.seconds * 12),
    many.seconds <= few.seconds * 12,
  );
  row("Their memory", `${few.memory.toFixed(0)} MB`, `${many.memory.toFixed(0)} MB`, "200 MB", many.memory <= 200);
}

async function compiling(row) {
  const fleet = new Fleet().add("base");
  const from = `FROM ${fleet.registry}/base:latest`;
  const functions = Array.from(
    { length: 600 },
    (_, n) =>
      `long f${n}(long *a, int c) { long s = ${n}; for (int i = 0; i < c; i++) s += a[i] * ${n} ^ (s >> 3); return s; }`,
  );
  fleet.add("app", {
    files: {
      "main.c": `${functions.join("\n")}\nint main() { return 0; }`,
      // This machine's compiler is mounted, and runs for at least a minute.
      Containerfile: `${from} AS build\nCOPY main.c /
RUN ln -s /usr/lib /usr/lib64 /; end=$(($(date +%s) + 60)); while [ $(date +%s) -le $end ]; do PATH=/usr/bin gcc -O3 -static -o /program /main.c || exit; done
${from}\nCOPY root /\nCOPY --from=build /program /app/\nCMD /app/program && . /start.sh\n`,
    },
  });
  const patched = async (reuse_stages) => {
    const variant = { tag: "latest", cache_dirs: ["/usr:/usr:ro"] };
    fleet.write({
      "base/root/www/base": crypto.randomUUID(),
      [`app/${CONFIG}`]: { build: { reuse_stages, variants: [variant] }, cit: { port: 8080 } },
    });
    await fleet.ok("-C base --push --force");
    return (await race({ run: commands(fleet, "-C app ci-run --if-outdated")({}) }, { runs: 1, before: emptyStore }))
      .run.seconds;
  };
  const plain = await patched(false);
  await patched(true);
  const reused = await patched(true);
  row(
    "A patch under a stage that compiles, on an empty store",
    seconds(plain),
    seconds(reused),
    seconds(plain / 5),
    reused <= plain / 5,
  );
}

/** Prints the rows whose names match `only`. */
export async function measurePatches({ say, only = "" }) {
  say("Change", "Plain", "With the key", "At most", "Met");
  say(...Array(5).fill("---"));
  const row = (...cells) => say(...cells.map((cell) => cell === true ? "yes" : cell === false ? "NO" : cell));
  for (const [name, measure] of Object.entries({ splitting, compiling, downloads })) {
    if (new RegExp(only).test(name)) await measure(row);
  }
}
