import assert from "node:assert/strict";
import { findRetired } from "../../src/freshness/retired.ts";
import { ownSnapshot } from "../../src/release/published.ts";
import { messageFor } from "../../src/report/webhook.ts";
import { newSigner } from "../support/memory_tools.ts";
import { BOTH, HISTORY, releaseTest } from "../support/releases.ts";
import { ciRun, command, dailyRun, standing } from "../support/runs.ts";
import { sh } from "../support/shell.ts";
import { REGISTRY } from "../support/world.ts";

/** The tags after a rollback to `before`. The withdrawn version keeps its own. */
const restored = (before, bad) => ({ ...bad, ...before });

releaseTest(
  "a rollback moves tags, aliases, lists and the mirror, and no run undoes it",
  BOTH,
  async ({ world, release, rollback, resume, tags, history }) => {
    world.useMirror();
    await release("1.0");
    const good = tags();
    await release("2.0");
    const bad = tags();
    await rollback({ dryRun: true });
    assert.deepEqual(tags(), bad);
    await rollback({ reason: "Logins fail" });
    const check = () => {
      assert.deepEqual(tags(), restored(good, bad));
      assert.deepEqual(tags(world.web.repository("docker.io/org/app")), tags());
    };
    check();
    assert.match(await standing(world), /^held held: rolled back 0 hours ago, from 2.0 to 1.0: Logins fail\nheld/);
    assert.equal(await dailyRun(world), "");
    await release("2.0");
    await release("1.0", { source: "2.0" });
    check();
    assert.match(world.log, /:latest \(aarch64\) is held/);
    assert.deepEqual(
      (await history())[1].map(({ version, withdrawn = false, reason }) => `${version} ${withdrawn} ${reason}`),
      [
        "1.0 false rollback: Logins fail",
        "2.0 true asked for",
        "1.0 false asked for",
      ],
    );
    await resume();
    assert.equal(await dailyRun(world, { build: { version: "2.0" } }), "rebuild,rebuild");
    assert.match(await standing(world), /^current\ncurrent$/);
  },
);

for (const [what, version, source] of [["source", "2.0", "fixed"], ["version", "2.1", "2.0"]]) {
  releaseTest(`a new ${what} lifts a hold`, {}, async ({ world, release, rollback, tags }) => {
    await release("1.0");
    await release("2.0");
    await rollback({ to: "v1.0" });
    assert.equal(tags().latest, tags()["1.0"]);
    await release(version, { source });
    assert.equal(tags().latest, tags()[version]);
    assert.equal(await standing(world), "current");
  });
}

releaseTest(
  "a rebuild of the same version gives its version tag back too",
  HISTORY,
  async ({ release, rollback, tags }) => {
    await release("1.0");
    const good = tags();
    await release("1.0");
    await rollback();
    assert.deepEqual(tags(), good);
    await assert.rejects(rollback(), /no earlier release/);
    await assert.rejects(rollback({ to: good.latest.slice(0, 19) }), /is the one that is published now/);
    await assert.rejects(rollback({ to: "7" }), /has no release 7/);
  },
);

releaseTest(
  "a second rollback goes further back, and the first withdrawn source stays held",
  HISTORY,
  async ({ release, rollback, tags }) => {
    for (const version of ["1", "2", "3"]) await release(version);
    await rollback();
    await rollback();
    await release("3");
    assert.equal(tags().latest, tags()["1"]);
  },
);

releaseTest(
  "an architecture that never got the bad release stays, and does not get it later",
  BOTH,
  async ({ release, rollback, tags }) => {
    for (const version of ["1", "2"]) await release(version);
    const good = tags();
    await release("3", { arch: "aarch64" });
    await rollback();
    await release("3", { arch: "amd64" });
    assert.deepEqual(tags(), { ...good, "3-aarch64": tags()["3-aarch64"] });
  },
);

releaseTest("a push that moves no tag keeps the step before", {}, async ({ world, release, rollback, repository }) => {
  for (const version of ["1", "2"]) await release(version);
  world.web.fault = ({ method, url }) => method === "PUT" && url.endsWith("/manifests/latest") && 400;
  await assert.rejects(release("3"));
  world.web.fault = () => {};
  await rollback();
  assert.equal(repository.versionsAt("latest"), "1");
});

releaseTest("with half a login, a rollback fails until the mirror has it", HISTORY, async (t) => {
  const { world, release, rollback, repository } = t;
  world.useMirror();
  for (const version of ["1", "2", "3"]) await release(version);
  world.web.publicHost = "registry-1.docker.io";
  Deno.env.delete("DOCKERHUB_TOKEN");
  await assert.rejects(rollback(), /would fall behind/);
  assert.equal(repository.versionsAt("latest"), "2");
  await assert.rejects(command(world, "repair"));
  world.useMirror();
  await rollback();
  assert.equal(world.web.repository("docker.io/org/app").versionsAt("latest"), "2");
});

for (const finisher of ["the same command", "the next daily run"]) {
  for (const failing of [/manifests\/latest-amd64$/, /manifests\/stable$/, /history/, /docker.io.*latest$/]) {
    releaseTest(
      `${finisher} finishes a rollback that failed at ${failing}`,
      BOTH,
      async ({ world, release, rollback, tags, history }) => {
        world.useMirror();
        for (const version of ["1", "2"]) await release(version);
        const good = tags();
        await release("3");
        const bad = tags();
        world.web.fault = ({ method, url }) => method === "PUT" && failing.test(url) && 400;
        await assert.rejects(rollback());
        world.web.fault = () => {};
        await (finisher === "the same command" ? rollback() : dailyRun(world));
        for (const name of [`${REGISTRY}/app`, "docker.io/org/app"]) {
          assert.deepEqual(tags(world.web.repository(name)), restored(good, bad));
        }
        assert.deepEqual(
          (await history()).map((entries) => entries.map(({ version }) => version).join()),
          ["2,3,2,1", "2,3,2,1"],
        );
      },
    );
  }
}

releaseTest(
  "a rollback that is repeated while the mirror is down goes no further back",
  HISTORY,
  async ({ world, release, rollback, tags }) => {
    world.useMirror();
    for (const version of ["1", "2", "3"]) await release(version);
    world.web.fault = ({ url }) => url.includes("docker.io") && 400;
    for (const _ of [1, 2]) await assert.rejects(rollback());
    assert.equal(tags().latest, tags()["2"]);
  },
);

releaseTest(
  "a run that is overtaken by a rollback does not publish",
  HISTORY,
  async ({ world, release, rollback, tags }) => {
    for (const version of ["1", "2"]) await release(version);
    world.web.fault = async ({ url }) => {
      if (!url.startsWith("podman:")) return;
      world.web.fault = () => {};
      await rollback();
    };
    await assert.rejects(release("2"), /was rolled back while this run was at work/);
    assert.equal(tags().latest, tags()["1"]);
  },
);

releaseTest(
  "a hold that cannot be read lets nothing out, and no image is current",
  {},
  async ({ world, release, tags }) => {
    await release("1");
    world.web.fault = ({ url }) => url.includes("dbuild-hold") && 400;
    assert.match(await standing(world), /^unknown/);
    await assert.rejects(release("2"));
    assert.equal(tags()["2"], undefined);
  },
);

releaseTest(
  "a signed tag moves back to an unsigned image only with the key, and on the operator's word",
  HISTORY,
  async ({ release, rollback, tags }) => {
    const signer = newSigner();
    await release("1");
    for (const version of ["2", "3"]) await release(version, { signer });
    await rollback();
    await assert.rejects(rollback(), /no signature for latest/);
    await assert.rejects(rollback({ signer }), /this key has not signed the earlier release.*--sign-published/);
    await rollback({ signer, signPublished: true });
    assert.equal(tags().latest, tags()["1"]);
  },
);

releaseTest("a hold outlasts a commit to the README", HISTORY, async ({ world, release, rollback, tags }) => {
  for (const version of ["1", "2"]) await release(version, { arch: "amd64" });
  await rollback();
  await world.folder.write({ "app/README.md": "Sorry" }).commit();
  await release("2", { arch: "amd64" });
  assert.deepEqual([tags().latest, world.results[0].result], [tags()["1"], "held"]);
});

releaseTest("a child of a withdrawn image is outdated", HISTORY, async ({ world, release, rollback }) => {
  for (const version of ["1", "2"]) await release(version);
  await dailyRun(world.add("child", { from: `${REGISTRY}/app:latest` }));
  await rollback();
  assert.match(await standing(world, { name: "child" }), /^outdated base: .*app:latest was rolled back/);
});

releaseTest(
  "a rollback that fails at any write and is run again goes back one release",
  HISTORY,
  async ({ world, release, rollback, repository }) => {
    for (const version of ["1.0", "1.1", "1.2"]) await release(version);
    const before = new Map(repository.tags);
    let failures = 0;
    for (let hasFailed = true; hasFailed; failures += Number(hasFailed)) {
      repository.tags = new Map(before);
      world.web.requests.length = 0;
      world.web.fault = ({ method }) => method === "PUT" && world.web.writes.length > failures && 400;
      hasFailed = await rollback().then(() => false, () => true);
      world.web.fault = () => {};
      if (hasFailed) await rollback();
      assert.equal(repository.versionsAt("latest"), "1.1", `after write ${failures + 1}`);
    }
    assert.ok(failures >= 6);
  },
);

releaseTest(
  "a bad release stays out when its fix is rolled back and reverted",
  HISTORY,
  async ({ release, rollback, tags }) => {
    await release("1");
    const good = tags().latest;
    for (const source of ["bad", "fix"]) {
      await release("2", { source });
      await rollback();
    }
    await release("2", { source: "bad" });
    assert.equal(tags().latest, good);
  },
);

for (const [name, config] of [["with", HISTORY], ["without", {}]]) {
  releaseTest(
    `${name} a history, a rollback withdraws each release that it passes over`,
    config,
    async ({ release, rollback, repository }) => {
      for (const version of ["1.0", "1.1", "1.2"]) await release(version);
      await rollback({ to: "1.0" });
      for (const version of ["1.1", "1.2"]) await release(version);
      assert.equal(repository.versionsAt("latest"), "1.0");
      await assert.rejects(rollback({ to: "1.2" }), /is withdrawn; run dbuild resume/);
    },
  );
}

releaseTest(
  "an earlier commit of a withdrawn version is no fix, and a later one is",
  HISTORY,
  async ({ world, release, rollback, repository }) => {
    await release("1", { arch: "amd64" });
    const run = () => ciRun(world, { build: { version: "2" } });
    const earlier = await world.add("app", { config: HISTORY, files: { "root/source": "earlier" } }).folder.commit();
    await release("2", { arch: "amd64" });
    await rollback();
    await sh(`git checkout -q ${earlier}`, { cwd: world.folder.dir });
    await run();
    assert.equal(repository.versionsAt("latest"), "1");
    await sh("git checkout -q -", { cwd: world.folder.dir });
    await release("2", { arch: "amd64", source: "later" });
    assert.equal(repository.versionsAt("latest"), "2");
  },
);

for (const status of [429, undefined]) {
  releaseTest(
    `a rebuild that ${status ? "waits out a 429 during" : "overwrites"} a rollback does not stay`,
    HISTORY,
    async ({ world, release, rollback, repository }) => {
      for (const version of ["1", "2"]) await release(version);
      world.web.fault = async ({ method, url }) => {
        if (method !== "PUT" || !url.endsWith("/latest")) return;
        world.web.fault = () => {};
        await rollback();
        return status;
      };
      await assert.rejects(release("2"), /was rolled back while this run was at work/);
      assert.equal(repository.versionsAt("latest"), status ? "1" : "2");
      assert.equal(await dailyRun(world), status ? "" : "repair");
      assert.equal(repository.versionsAt("latest"), "1");
    },
  );
}

releaseTest(
  "an architecture or a variant name that is new during a hold does not get the withdrawn release",
  HISTORY,
  async ({ world, release, rollback, tags }) => {
    for (const version of ["1", "2"]) await release(version);
    await rollback();
    const held = tags();
    await release("2", { settings: { ...HISTORY, build: { architectures: ["amd64", "aarch64"] } } });
    await release("2", { settings: { ...HISTORY, build: { variants: [{ tag: "renamed" }] } } });
    assert.deepEqual(tags(), held);
    assert.match(await standing(world), /^held/);
  },
);

releaseTest(
  "a release that added an architecture can be rolled back",
  BOTH,
  async ({ world, release, rollback, repository }) => {
    await release("1", { settings: HISTORY });
    await release("2");
    await rollback();
    assert.deepEqual(["latest", "stable", "latest-amd64", "latest-aarch64"].map((tag) => repository.versionsAt(tag)), [
      "1",
      "1",
      "1",
      "1",
    ]);
    assert.equal(await dailyRun(world), "");
    await release("3");
    assert.deepEqual(["latest", "latest-aarch64"].map((tag) => repository.versionsAt(tag)), ["3,3", "3"]);
    assert.doesNotMatch(world.log, /latest-aarch64 is a manifest list/);
  },
);

releaseTest("--arch takes one architecture back", BOTH, async ({ world, release, repository }) => {
  for (const version of ["1", "2"]) await release(version);
  await command(world, "rollback --yes --arch arm64");
  assert.equal(await dailyRun(world), "");
  assert.equal(repository.versionsAt("latest"), "2,1");
});

releaseTest(
  "an architecture that missed a bad rebuild keeps its last good one",
  BOTH,
  async ({ release, rollback, tags }) => {
    for (const arch of ["amd64", "aarch64", "amd64", "aarch64"]) await release("1", { arch });
    const good = tags();
    await release("1", { arch: "amd64" });
    await rollback();
    assert.deepEqual(tags(), good);
  },
);

releaseTest(
  "grandchildren follow a rollback to a lower version, each in a job of its own",
  HISTORY,
  async ({ world, rollback }) => {
    world.add("child", { from: `${REGISTRY}/app:latest` }).add("grandchild", { from: `${REGISTRY}/child:latest` });
    for (const version of ["1", "2"]) {
      await dailyRun(
        world.add("app", { config: HISTORY, files: { "root/version": version } }),
      );
    }
    await rollback();
    for (const name of ["child", "grandchild"]) await dailyRun(world, { selection: { only: [name] } });
    assert.equal(world.web.repository(`${REGISTRY}/grandchild`).versionsAt("latest"), "1");
  },
);

releaseTest(
  "a fix that does not build leaves no withdrawn image on the mirror",
  HISTORY,
  async ({ world, release, rollback }) => {
    world.useMirror();
    for (const version of ["1", "2"]) await release(version);
    world.web.fault = ({ url }) => url.includes("docker.io") && 400;
    await assert.rejects(rollback());
    world.web.fault = () => {};
    await assert.rejects(dailyRun(world.add("app", { config: HISTORY, steps: "RUN false" })));
    assert.equal(world.web.repository("docker.io/org/app").versionsAt("latest"), "1");
  },
);

releaseTest(
  "a held variant is not built while its version is known, and the summary tells what it misses",
  {},
  async ({ world, rollback }) => {
    const config = { build: { auto_version: false }, ...HISTORY };
    const patchBase = (file) => dailyRun(world.add("base", { files: { "root/file": file } }));
    for (const source of ["good", "bad"]) {
      world.add("app", { from: `${REGISTRY}/base:latest`, config, files: { "root/source": source } });
      await patchBase("1");
    }
    await rollback({ reason: "It \x1b[2Jeats data" });
    world.podman.builds.length = 0;
    await patchBase("2");
    await dailyRun(world);
    assert.deepEqual(world.podman.builds, ["base"]);
    assert.match(world.results[0].warnings.join(), /held after a rollback.*base:latest has moved/);
    assert.match(
      messageFor({ images: world.results }, new URL("https://hooks.slack.com/x")).text,
      /1 warning\nwarning app:latest/,
    );
    assert.ok(!world.log.includes("\x1b[2J"));
  },
);

releaseTest(
  "what dbuild 2.2 has withdrawn stays out, from its hold and from its history",
  HISTORY,
  async ({ world, release, rollback, resume, repository, tags }) => {
    await release("1");
    for (const source of ["bad", "fix"]) {
      await release("2", { source });
      await rollback();
    }
    const key = "io.daemonless.dbuild.record";
    const { digest, version, source, restored, time } = JSON.parse(repository.read("dbuild-withdrawn").annotations[key])
      .images.at(-1);
    const hold = { time, images: { amd64: { restored, withdrawn: [{ digest, version, source }] } } };
    repository.tags.delete("dbuild-withdrawn");
    repository.put(
      JSON.stringify({ manifests: [], annotations: { [key]: JSON.stringify(hold) } }),
      "dbuild-hold.latest",
    );
    for (const source of ["bad", "fix"]) await release("2", { source });
    assert.equal(tags().latest, restored.digest);
    assert.match(await standing(world), /^held/);
    await resume();
    await release("2", { source: "bad" });
    assert.equal(repository.versionsAt("latest"), "2");
  },
);

const damage = (repository, tag) => repository.put(JSON.stringify({ manifests: [] }), tag);

for (const [name, config] of [["one architecture", {}], ["a list", { build: BOTH.build }]]) {
  releaseTest(
    `without a history, a rebuild of ${name} can be taken back, also after a push that failed half-way`,
    config,
    async ({ world, release, rollback, repository, tags }) => {
      await release("1");
      const good = tags();
      world.web.fault = ({ method, url }) => method === "PUT" && url.endsWith("/manifests/1") && 400;
      await assert.rejects(release("1"));
      world.web.fault = () => {};
      await dailyRun(world, { build: { version: "1" } });
      assert.notEqual(tags()["1"], good["1"]);
      const kept = [...repository.tags].filter(([tag]) => tag.startsWith("dbuild-"));
      assert.equal(kept.length, config.build ? 2 : 1);
      for (const [, digest] of kept) assert.ok(Object.values(good).includes(digest));
      const plan = await world.plan("app");
      assert.deepEqual(await findRetired(plan, ownSnapshot({ plan, registries: world.registries() })), []);
      await rollback();
      assert.deepEqual(tags(), good);
      await assert.rejects(rollback(), /has no history.*--to/);
    },
  );
}

for (const finisher of ["repair", "the daily run"]) {
  releaseTest(
    `after ${finisher} has finished a rollback, the next one goes further back`,
    HISTORY,
    async ({ world, release, rollback, repository }) => {
      world.useMirror();
      for (const version of ["1", "2", "3"]) await release(version);
      world.web.fault = ({ url }) => url.includes("docker.io") && 400;
      await assert.rejects(rollback());
      world.web.fault = () => {};
      await (finisher === "repair" ? command(world, "repair") : dailyRun(world));
      await rollback();
      assert.equal(repository.versionsAt("latest"), "1");
    },
  );
}

for (const bad of ["1", "2"]) {
  releaseTest(
    `without its list, version ${bad} stays withdrawn until resume, which writes no empty index`,
    HISTORY,
    async ({ world, release, rollback, resume, repository, tags }) => {
      for (const version of ["1", bad]) await release(version, { arch: "amd64" });
      await rollback({ reason: "Logins fail" });
      const good = tags().latest;
      repository.tags.delete("dbuild-withdrawn");
      await release(bad);
      assert.equal(tags().latest, good);
      assert.match(await standing(world), /^held.*Logins fail/);
      await resume();
      assert.equal(repository.read("dbuild-withdrawn").manifests.length, 1);
      await release(bad);
      assert.notEqual(tags().latest, good);
    },
  );
}

releaseTest(
  "a damaged history does not block --to, and a damaged list names a way out",
  HISTORY,
  async ({ release, rollback, repository }) => {
    for (const version of ["1", "2"]) await release(version);
    damage(repository, "dbuild-history.latest.amd64");
    await assert.rejects(rollback(), /--to/);
    await rollback({ to: "1" });
    damage(repository, "dbuild-withdrawn");
    await assert.rejects(release("2"), /delete the tag dbuild-withdrawn/);
    repository.tags.delete("dbuild-withdrawn");
    await release("2");
    assert.equal(repository.versionsAt("latest"), "1");
  },
);

releaseTest(
  "--to finds a version whose tag is also an alias",
  { build: { variants: [{ tag: "latest", aliases: ["{version}", "stable"] }] } },
  async ({ release, rollback, repository }) => {
    for (const version of ["1.0", "1.1", "1.2", "1.3"]) await release(version);
    await rollback({ to: "1.0" });
    await release("1.1");
    assert.equal(repository.versionsAt("stable"), "1.0");
  },
);

releaseTest(
  "an immutable tag that holds the restored image is no obstacle",
  {},
  async ({ world, release, rollback, repository }) => {
    world.web.fault = ({ method, url }) => {
      const tag = url.split("/").at(-1);
      return method === "PUT" && /^\d|previous/.test(tag) && repository.tags.has(tag) && 412;
    };
    for (const version of ["1", "2", "3"]) await release(version);
    await rollback({ to: "2" });
    assert.equal(repository.versionsAt("latest"), "2");
    assert.doesNotMatch(world.log, /app:2 is immutable/);
  },
);

releaseTest("Harbor's refusal to show an upload is explained", {}, async ({ world, release }) => {
  const errors = [{ code: "PROJECTPOLICYVIOLATION", message: "The image is not signed by cosign." }];
  world.web.fault = ({ url }) => url.includes("/manifests/sha256:") && Response.json({ errors }, { status: 412 });
  await assert.rejects(release("1"), /projectpolicyviolation/);
  assert.match(world.log, /Deployment security/);
});
