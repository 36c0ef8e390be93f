// What gates decide without a container.

import assert from "node:assert/strict";
import { ownershipGate } from "../../src/cit/gates/ownership.ts";
import { baselineAdvice } from "../../src/cit/gates/screenshot.ts";
import { DETECT_INIT } from "../../src/cit/gates/shell.ts";
import { Project } from "../support/project.ts";
import { start } from "../support/shell.ts";

/** Runs a gate's script in a folder that stands for the image. Its `bin` comes first on `PATH`. */
async function runIn({ dir }, argv) {
  const { code, stdout, stderr } = await start(argv, { cwd: dir, env: { PATH: `${dir}/bin:/usr/bin:/bin` } }).done;
  return { code, output: stdout + stderr };
}

function imageWith(files) {
  const image = new Project(files);
  for (const path of Object.keys(files).filter((path) => path.startsWith("bin/"))) {
    Deno.chmodSync(image.path(path), 0o755);
  }
  return image;
}

Deno.test("an image has no init only if neither its start scripts nor its command mention PUID", async () => {
  const script = DETECT_INIT.replace(/ \/(etc|daemonless)\//g, " ./$1/");
  for (
    const [files, words, hasInit] of [
      [{}, ["missing"], false],
      [{ "etc/cont-init.d/10-user": "usermod -u $PUID bsd" }, [], true],
      [{ "etc/s6-overlay/s6-rc.d/user/run": "$PUID" }, [], true],
      [{ "daemonless/init.d/10-user": "$PUID" }, [], true],
      [{ "etc/cont-init.d/10-zone": "$TZ", "bin/app": "serve" }, ["app"], false],
      [{ "bin/app": "chown $PUID /config" }, ["-c", "app"], true],
      [{ "start.sh": "chown $PUID /config" }, ["./start.sh"], true],
      [{ "docs/README": "Set PUID" }, ["./docs"], false],
    ]
  ) {
    const { output } = await runIn(imageWith(files), ["/bin/sh", "-c", script, "sh", ...words]);
    assert.equal(output, hasInit ? "" : "no init\n", JSON.stringify(files));
  }
});

Deno.test("one command checks the user's ids and the owners of the files, and a pass needs no log", async () => {
  for (
    const [id, find, expected] of [
      ["echo 7", ":", undefined],
      ["echo 8", ":", "expected the user bsd to be 7:7, got 8:8"],
      ["echo no such user >&2", ":", "expected the user bsd to be 7:7, got no such user"],
      ["echo 7", 'echo "$1/a"', "expected all of /config to belong to 7:7, but not: /config/a"],
      ["echo 7", "echo denied >&2; exit 1", "expected all of /config to belong to 7:7, but not: denied"],
    ]
  ) {
    const image = imageWith({ "bin/id": `#!/bin/sh\n${id}`, "bin/find": `#!/bin/sh\n${find}` });
    const { signal } = new AbortController();
    const calls = [];
    const round = {
      subject: { image },
      spec: { puid: "image", env: { PUID: "7", PGID: "7" }, volumes: [], wait: 60 },
      seen: { hasUser: true },
      signal,
      // The time is up after one try.
      wait: { deadline: 0, signal },
      app: { exec: (argv) => (calls.push("exec"), runIn(image, argv)), followLog: () => void calls.push("log") },
    };
    await ownershipGate.run(round);
    assert.equal(round.seen.wrongOwner, expected);
    if (!expected) assert.deepEqual(calls, ["exec"]);
  }
});

Deno.test("a new baseline is advised only for a sound page in the first round", () => {
  for (
    const [name, page, advice] of [
      ["first", {}, " If the new page is right, accept it with: dbuild baseline --variant pkg"],
      ["restart", {}, " The page must look the same on the data of an earlier start."],
      ["upgrade", { status: 404, isBlank: true }, " The page answers HTTP 404."],
      ["first", { isBlank: true }, ""],
    ]
  ) {
    const plan = { name, subject: { variant: { tag: "pkg" } } };
    assert.equal(baselineAdvice(plan, { file: "b.png", status: 200, ...page }), `The baseline is b.png.${advice}`);
  }
});
