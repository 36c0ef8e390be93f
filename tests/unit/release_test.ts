import { packTar } from "modern-tar";
import assert from "node:assert/strict";
import { Memo } from "../../src/core/cache.ts";
import { gitHubApiToken } from "../../src/registry/credentials.ts";
import { listsOf } from "../../src/release/publish/releases.ts";
import { repairProject } from "../../src/release/publish/repair.ts";
import { newSigner, useTools } from "../support/memory_tools.ts";
import { pkgDatabase } from "../support/packages.ts";
import { ciRun, dailyRun, standing } from "../support/runs.ts";
import { REGISTRY, worldTest } from "../support/world.ts";

const BOTH = { build: { architectures: ["amd64", "aarch64"] } };
const ATTACH = { publish: { attach: true } };

function releaseTest(name, body) {
  worldTest(name, (world) => {
    useTools(world);
    return body(world, world.web.repository(`${REGISTRY}/app`));
  });
}

const repair = async (world, options) =>
  repairProject({ plan: await world.plan("app"), registries: world.registries(), skips: {} }, { ...options });
const push = (world, { arch, ...options } = {}) => ciRun(world, { ...options, selection: { arch } });

/** The texts of the documents that are attached to a tag's image, of a type. */
function attached(repository, type, tag = "latest") {
  return repository.referrers(repository.tags.get(tag)).filter(({ artifactType }) => artifactType.includes(type))
    .map(({ digest }) => repository.blobs.get(repository.read(digest).layers[0].digest));
}

releaseTest("a missing tag or mirror is repaired, and the digest stays", async (world, { tags }) => {
  await dailyRun(world.add("app"));
  const digest = tags.get("latest");
  tags.delete("1.0");
  world.useMirror();
  assert.match(
    await standing(world),
    /^outdated incomplete: the tag 1.0 is missing incomplete: on docker.io.* latest is missing/,
  );
  await repair(world, { dryRun: true });
  assert.equal(await dailyRun(world), "repair");
  assert.deepEqual(
    [...tags.values(), ...world.web.repository("docker.io/org/app").tags.values()],
    Array(4).fill(digest),
  );
  assert.equal(await standing(world), "current");

  world.web.fault = ({ url }) => url.includes("docker.io") && 400;
  assert.match(await standing(world), /^unknown incomplete/);
  await assert.rejects(dailyRun(world), /cannot read docker.io/);
  assert.equal(tags.get("latest"), digest);
});

releaseTest("a list that is missing, old or dead is repaired", async (world, repository) => {
  await dailyRun(world.add("app", { config: BOTH }));
  const old = repository.read("latest");
  await dailyRun(world.add("app", { config: BOTH, files: { "root/file": "2" } }), { build: { version: "2.0" } });
  const list = repository.tags.get("latest");
  const DAMAGE = [
    () => repository.tags.delete("latest"),
    () => repository.tags.set("latest", old.digest),
    () => (repository.tags.set("latest", old.digest), repository.delete(old.manifests[0].digest)),
  ];
  for (const damage of DAMAGE) {
    damage();
    assert.match(await standing(world), /^outdated incomplete: the list latest .*\noutdated incomplete/);
    await repair(world);
    assert.equal(repository.tags.get("latest"), list);
  }
});

releaseTest("a manifest list joins only images of the same source", async (world, repository) => {
  await dailyRun(world.add("app", { config: BOTH }), { selection: { arch: "aarch64" } });
  await dailyRun(world.add("app", { config: BOTH, files: { "root/file": "2" } }), { selection: { arch: "amd64" } });
  await repair(world);
  assert.equal(repository.read("latest").manifests, undefined);
  await dailyRun(world, { selection: { arch: "aarch64" } });
  assert.equal(repository.read("latest").manifests.length, 2);

  repository.tags.delete("latest");
  repository.tags.delete("latest-aarch64");
  const lists = async (allowPartial) =>
    listsOf(await world.plan("app"), {
      allowPartial,
      snapshot: world.registries().snapshot(`${REGISTRY}/app`, { prefix: REGISTRY }),
    });
  await assert.rejects(lists(false), /no image for aarch64/);
  assert.equal((await lists(true))[0].images.length, 1);
});

releaseTest("ci-run makes a list once every architecture of this revision is there", async (world, repository) => {
  await world.add("app", { config: BOTH }).folder.commit("One");
  await push(world, { arch: "aarch64" });
  assert.match(world.log, /lists of :latest wait for amd64/);
  await world.folder.commit("Two");
  await push(world, { arch: "amd64" });
  assert.match(world.log, /wait for aarch64 of this revision/);
  assert.equal(repository.read("latest").manifests, undefined);
  await push(world, { arch: "aarch64" });
  for (const tag of ["latest", "1.0"]) assert.equal(repository.read(tag).manifests.length, 2);
});

releaseTest("an outage of the mirror fails the run, holds no child back, and is repaired after", async (world) => {
  world.add("a-base").add("app", { from: `${REGISTRY}/a-base:latest` }).useMirror();
  world.web.fault = ({ url }) => url.includes("docker.io/v2/org/") && 403;
  await assert.rejects(dailyRun(world), /docker.io/);
  const published = new Map(world.web.repository(`${REGISTRY}/app`).tags);
  assert.deepEqual([...published.keys()].sort(), ["1.0", "latest"]);
  world.web.fault = () => {};
  assert.equal(await dailyRun(world), "repair,repair");
  assert.deepEqual(world.web.repository("docker.io/org/app").tags, published);
});

releaseTest("a child stays on the new base while the base's list waits", async (world) => {
  world.add("a-base", { config: BOTH }).add("app", { from: `${REGISTRY}/a-base:latest` });
  await dailyRun(world);
  world.add("a-base", { config: BOTH, files: { "root/file": "2" } });
  assert.equal(await dailyRun(world, { selection: { arch: "amd64" } }), "rebuild,rebuild");
  assert.equal(await standing(world), "current");
});

releaseTest("a child is rebuilt in the run that repairs its parent's alias", async (world) => {
  world.add("a-base", { config: { build: { variants: [{ tag: "15.1", aliases: ["15"] }] } } }).add("app", {
    from: `${REGISTRY}/a-base:15`,
  });
  await dailyRun(world);
  const { tags } = world.web.repository(`${REGISTRY}/a-base`);
  const old = tags.get("15");
  await world.publish("a-base");
  tags.set("15", old);
  assert.deepEqual([await dailyRun(world), await dailyRun(world)], ["repair,rebuild", ""]);
});

releaseTest("a repair does not move a tag back, nor from another variant", async (world, { tags }) => {
  const config = (aliases) => ({
    build: { variants: [{ tag: "17", aliases: aliases[0] }, { tag: "18", aliases: aliases[1] }] },
  });
  await dailyRun(world.add("app", { config: config([["latest"], []]) }));
  const before = new Map(tags);
  await assert.rejects(
    repair(world.add("app", { config: config([[], ["latest"]]) })),
    /alias latest holds another image: .* only a rebuild/,
  );
  assert.deepEqual(tags, before);
  assert.equal(await dailyRun(world), "rebuild");
  const newest = tags.get("latest");
  tags.set("18", before.get("18"));
  await assert.rejects(repair(world), /only a rebuild/);
  assert.equal(tags.get("latest"), newest);
});

releaseTest("an image that is described afterwards gets no test result", async (world, repository) => {
  const body = pkgDatabase({ curl: "8.1" });
  const layer = await packTar([{ header: { name: "var/db/pkg/local.sqlite", size: body.length, type: "file" }, body }]);
  await dailyRun(world.add("app"), { build: { layers: [layer] } });
  for (const _ of ["switched on", "deleted, with their index left"]) {
    assert.match(
      await standing(world.add("app", { config: ATTACH })),
      /incomplete: the SBOM of :latest .* the provenance/,
    );
    assert.deepEqual([await dailyRun(world), await standing(world)], ["repair", "current"]);
    assert.match(attached(repository, "cyclonedx").join(), /"curl"/);
    assert.equal(
      JSON.parse(attached(repository, "in-toto")).predicate.buildDefinition.internalParameters.tests.result,
      "unknown",
    );
    repository.referrers(repository.tags.get("latest")).forEach(({ digest }) => repository.delete(digest));
  }
});

for (const quirk of ["claimsReferrers", "digestTagIsImage"]) {
  releaseTest(
    `attachments do not keep a release from a registry with the quirk ${quirk}`,
    async (world, repository) => {
      world.web.quirks[quirk] = true;
      assert.deepEqual([await dailyRun(world.add("app", { config: ATTACH })), await dailyRun(world)], ["rebuild", ""]);
      assert.equal(attached(repository, "cyclonedx").length, 1);
      assert.equal(/cannot list attachments/.test(world.log), quirk === "digestTagIsImage");
    },
  );
}

releaseTest(
  "an image that this key has not signed is rebuilt, or signed on the operator's word",
  async (world, repository) => {
    const [signer, next] = [newSigner(), newSigner()];
    await dailyRun(world.add("app", { config: ATTACH }));
    world.web.requests.length = 0;
    await assert.rejects(repair(world, { signer }), /latest is not signed with this key: .*--sign-published/);
    assert.deepEqual(world.web.writes, []);
    assert.deepEqual([await dailyRun(world, { signer }), await dailyRun(world, { signer })], ["rebuild", ""]);
    const digest = repository.tags.get("latest");
    assert.match(await standing(world, { signer: next }), /^outdated incomplete: the tag latest is not signed/);
    await repair(world, { signer: next, signPublished: true });
    assert.deepEqual([await standing(world, { signer: next }), repository.tags.get("latest")], ["current", digest]);
    assert.equal(attached(repository, "sigstore").length, 6);
  },
);

releaseTest("a repair does not sign a document that anyone could have attached", async (world, repository) => {
  const signer = newSigner();
  await dailyRun(world.add("app", { config: ATTACH }), { signer });
  const bundles = repository.referrers(repository.tags.get("latest")).filter(({ artifactType }) =>
    artifactType.includes("sigstore")
  );
  bundles.forEach(({ digest }) => repository.delete(digest));
  assert.deepEqual([await dailyRun(world, { signer }), await dailyRun(world, { signer })], ["repair", ""]);
  assert.equal(attached(repository, "sigstore").length, 1);
});

releaseTest("a slow run does not put back a tag that has moved since its first look", async (world, { tags }) => {
  await world.add("app").publish("app");
  let newer;
  world.web.fault = async ({ url }) => {
    if (url.startsWith("podman:")) newer = (await world.publish("app", { version: "1.1" })).tags.get("latest");
  };
  await assert.rejects(push(world), /from version 1.1 to 1.0; another run has just published that/);
  assert.equal(tags.get("latest"), newer);
});

releaseTest("a refusal counts as a missing tag only where no repository exists yet", async (world, repository) => {
  world.web.fault = ({ method, url }) =>
    repository.manifests.size === 0 && /GET|HEAD/.test(method) && url.includes("/app/") && 403;
  await dailyRun(world.add("app", { config: BOTH }));
  const list = repository.tags.get("latest");
  for (const refused of [/manifests\/latest$/, /manifests\/latest$|tags\/list/]) {
    world.web.fault = ({ method, url }) => method !== "PUT" && refused.test(url) && 403;
    await assert.rejects(push(world, { arch: "amd64" }), /cannot read .*latest: HTTP 403/);
    assert.equal(repository.tags.get("latest"), list);
  }
});

releaseTest("a quiet day asks only with HEAD for manifests, and the first request is tried again", async (world) => {
  await dailyRun(world.add("app", { config: { ...BOTH, ...ATTACH } }));
  await dailyRun(world);
  world.web.requests.length = 0;
  await dailyRun(world);
  assert.deepEqual(
    world.web.requests.filter(({ method, url }) => method !== "HEAD" && url.includes("/manifests/")),
    [],
  );

  const faults = [new TypeError("connection reset")];
  world.web.fault = () => faults.length > 0 ? Promise.reject(faults.pop()) : undefined;
  assert.equal(await world.registries().client("new.example/app", { prefix: REGISTRY }).manifest("latest"), undefined);
});

releaseTest("an alias adds no requests for the signatures of the image that it leaves", async (world) => {
  const requestsWith = async (aliases) => {
    await push(world.add("app", { config: { build: { variants: [{ tag: "latest", aliases }] } } }));
    world.web.requests.length = 0;
    await push(world);
    return world.web.requests.filter(({ url }) => /referrers|sha256-/.test(url)).length;
  };
  assert.equal(await requestsWith(["a", "b", "c"]), await requestsWith([]));
});

releaseTest("a manifest is fetched once, however many tags hold it", async (world) => {
  await world.add("app").publish("app");
  const client = world.registries().client(`${REGISTRY}/app`, { prefix: REGISTRY });
  await Promise.all(["latest", "1.0"].map((tag) => client.manifest(tag)));
  assert.equal(
    world.web.requests.filter(({ method, url }) => method === "GET" && url.includes("/manifests/")).length,
    1,
  );
});

releaseTest(
  "a manifest that is named by its digest costs one request, and is missed once it is gone",
  async (world) => {
    await world.add("app").publish("app");
    const repository = world.web.repository(`${REGISTRY}/app`);
    const digest = repository.tags.get("latest");
    const client = world.registries().client(`${REGISTRY}/app`, { prefix: REGISTRY });
    assert.equal((await client.manifest(digest)).digest, digest);
    assert.deepEqual(world.web.requests.filter(({ url }) => url.includes("/manifests/")).map(({ method }) => method), [
      "GET",
    ]);
    repository.manifests.delete(digest);
    assert.equal(await client.manifest(digest), undefined);
  },
);

worldTest("GITHUB_TOKEN goes to GitHub's API only if it is no other registry's password", () => {
  const CASES = [[["ghcr.io/a"], true], [["docker.io/a", "ghcr.io/a"], true], [["quay.io/a"], false], [[
    "ghcr.io/a",
    "quay.io/a",
  ], false]];
  for (const [prefixes, isSent] of CASES) {
    assert.equal(
      gitHubApiToken(prefixes.map((prefix) => ({ prefix, known: true }))),
      isSent ? "ghcr-token" : undefined,
    );
  }
});

releaseTest("an image that fails its test is not published, and the run fails", async (world, { tags }) => {
  await assert.rejects(dailyRun(world.add("app", { files: { "root/exit": "1" } })), /1 of 1 failed/);
  assert.deepEqual([tags.size, world.results[0].result], [0, "failed"]);
  assert.equal(await dailyRun(world.add("app", { files: { "root/exit": "0" } })), "rebuild");
});

releaseTest(
  "an immutable version tag warns, and the patch reaches the children and the mirror",
  async (world, { tags }) => {
    world.useMirror();
    Deno.env.set("XDG_CACHE_HOME", world.folder.path("../cache"));
    await dailyRun(world.add("app").add("child", { from: `${REGISTRY}/app:latest` }));
    const first = tags.get("1.0");
    const refusal = { errors: [{ code: "PRECONDITION", message: "configured as immutable" }] };
    world.web.fault = ({ method, url }) =>
      method === "PUT" && url.endsWith("ghcr.io/v2/org/app/manifests/1.0") && Response.json(refusal, { status: 412 });
    await dailyRun(world.add("app", { files: { "root/file": "2" } }));
    assert.deepEqual(world.results.map(({ result }) => result), ["published", "published"]);
    assert.match(world.results[0].warnings.join(), /app:1.0 is immutable/);
    assert.deepEqual([tags.get("1.0"), world.web.repository("docker.io/org/app").tags.get("latest")], [
      first,
      tags.get("latest"),
    ]);
    assert.equal(await dailyRun(world), "");
  },
);

releaseTest(
  "an image that could not be read before its build is read again, and not published for nothing",
  async (world, { tags }) => {
    await dailyRun(world.add("app"));
    const before = tags.get("latest");
    world.podman.builds.length = 0;
    world.web.fault = ({ url }) => url.includes("/manifests/") && world.podman.builds.length === 0 && 400;
    assert.equal(await dailyRun(world), "rebuild");
    assert.deepEqual([tags.get("latest"), world.results[0].result], [before, "unchanged"]);
    assert.match(world.log, /rebuilding :latest: could not check whether it is current/);
  },
);

releaseTest("an old SOURCE_DATE_EPOCH does not make an image too old", async (world) => {
  Deno.env.set("SOURCE_DATE_EPOCH", "1000000");
  world.add("app", { config: { build: { max_age: "30d" } } });
  assert.deepEqual([await dailyRun(world), await dailyRun(world)], ["rebuild", ""]);
});

Deno.test("a failed read is not remembered", async () => {
  const memo = new Memo();
  await assert.rejects(memo.get("key", () => Promise.reject(new Error("once"))));
  for (const value of [1, 2]) assert.equal(await memo.get("key", () => Promise.resolve(value)), 1);
});
