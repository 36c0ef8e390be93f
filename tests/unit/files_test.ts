import assert from "node:assert/strict";
import { resolveInRoot } from "../../src/core/files.ts";
import { worldTest } from "../support/world.ts";

worldTest("no link leads out of a root, and one that leads nowhere or has gone gives no path", ({ folder }) => {
  const { dir } = folder.write({ "etc/file": "" });
  const links = { absolute: "/etc/file", up: "../../../etc", host: "/bin/sh", dangling: "gone/../etc", loop: "loop" };
  for (const [name, target] of Object.entries(links)) Deno.symlinkSync(target, `${dir}/${name}`);
  for (const path of ["absolute", "up/file", "/../etc/./file"]) {
    assert.equal(resolveInRoot(dir, path), `${dir}/etc/file`, path);
  }
  for (const path of ["host", "dangling", "etc/file/below"]) assert.equal(resolveInRoot(dir, path), undefined, path);
  assert.throws(() => resolveInRoot(dir, "loop/file"), /is a loop of links/);

  const { readLinkSync } = Deno;
  Deno.readLinkSync = (path) => (Deno.removeSync(path), readLinkSync(path));
  try {
    assert.equal(resolveInRoot(dir, "absolute"), undefined);
  } finally {
    Deno.readLinkSync = readLinkSync;
  }
});
