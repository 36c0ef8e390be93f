import assert from "node:assert/strict";
import { allFinished } from "../../src/core/concurrency.ts";
import { labTest, realApp } from "../support/lab.ts";
import { pathWith } from "../support/shell.ts";

const HAND_OUT = "#!/bin/sh\nmkdir -p /var/run/app /data/upload; chown bsd /var/run/app /data/upload\n";
const app = (files, steps) =>
  realApp("s6", {
    "root/etc/services.d/app/run": "#!/bin/sh\nexec s6-setuidgid bsd httpd -f -p 8080 -h /www\n",
    ...files,
  }, {
    cit: { port: 8080 },
    steps:
      `ENV PUID=1000\nVOLUME /data\nRUN chmod -R a+rx /etc/services.d /etc/cont-init.d /www /usr/local/bin; ${steps}`,
  });

labTest("closed folders, an early chown and a program without its parts fail, and their look-alikes pass", async () => {
  const bad = await app({
    "root/etc/cont-init.d/01-app": HAND_OUT,
    "root/usr/local/bin/backup": "#!/usr/local/bin/python3\n",
    "root/usr/local/bin/bzip": Deno.readFileSync("/usr/bin/perl"),
  }, "mkdir -p -m 755 /build; umask 077; mkdir /build/geodata; echo a >/build/geodata/cities");
  const good = await app(
    { "root/etc/cont-init.d/20-app": `${HAND_OUT}chown -R bsd /srv\n` },
    "chown bsd /www; chmod 700 /app; umask 077; mkdir -p /srv /etc/keys; chmod 700 /srv; touch /srv/a /etc/keys/a",
  );
  await allFinished([bad.ok("build"), good.ok("build")]);
  const ids = [
    "closed-folder:/build/geodata",
    "unloadable-program:backup",
    "unloadable-program:bzip",
    "early-chown:/data/upload",
    "early-chown:(/var)?/run/app",
  ].map((id) => new RegExp(`id: "${id}"`));
  await allFinished([bad.fails("test", ...ids), good.ok("test --fail-on-warning --json r.json")]);
  assert.equal(good.json("r.json").ownership, "pass");

  // Without buildah the image is exported, as it is for a rootless or remote podman.
  Object.assign(bad.env, { PATH: pathWith({}, { without: ["buildah"] }), XDG_CACHE_HOME: bad.path("cache") });
  await bad.fails("test", ...ids);
});
