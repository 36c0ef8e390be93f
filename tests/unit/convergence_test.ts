import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Failure } from "../../src/core/errors.ts";
import { historiesOf } from "../../src/release/published.ts";
import { isSigned, newSigner, useTools } from "../support/memory_tools.ts";
import { dailyRun } from "../support/runs.ts";
import { newWorld, REGISTRY } from "../support/world.ts";

/** `scripts/test` asks for more, and `--unit` must stay quick. */
const RUNS = Number(Deno.env.get("MODEL_RUNS") ?? 14);
const SIGNER = newSigner();

const cases = fc.record({
  architectures: fc.constantFrom(["amd64"], ["amd64", "aarch64"]),
  inOneJob: fc.boolean(),
  isFirst: fc.boolean(),
  mirror: fc.boolean(),
  sign: fc.boolean(),
  attach: fc.boolean(),
  history: fc.boolean(),
  hasReferrers: fc.boolean(),
  // "lose" is a write that takes effect, and whose answer is an error.
  fault: fc.constantFrom(400, 403, "lose"),
  isLasting: fc.boolean(),
  permille: fc.noBias(fc.integer({ min: 0, max: 999 })),
});

/** The documents that a client finds attached to a digest. */
function attachedTo(repository, digest, { hasReferrers }) {
  const entries = hasReferrers
    ? repository.referrers(digest)
    : repository.read(digest.replace(":", "-"))?.manifests ?? [];
  return entries.filter((entry) => repository.manifests.has(entry.digest)).map(({ artifactType }) => artifactType);
}

/** Asserts that each tag names tested images that lack nothing. Returns the versions under each tag. */
function checkTags(world, name, given) {
  const repository = world.web.repository(name);
  const tags = [...repository.tags.keys()].filter((tag) => !/^(sha256|dbuild)-/.test(tag)).sort();
  return Object.fromEntries(tags.map((tag) => {
    const top = repository.read(tag);
    const images = top.manifests?.map(({ digest }) => repository.read(digest)) ?? [top];
    const bundles = attachedTo(repository, top.digest, given).filter((type) => type.includes("sigstore"));
    assert.equal(
      bundles.length,
      given.sign ? 1 + (given.attach ? 2 * images.length : 0) : 0,
      `the bundles of ${name}:${tag}`,
    );
    return [
      tag,
      images.map(({ digest, config }) => {
        if (given.sign) {
          assert.ok(
            isSigned(repository, { digest, reference: `${name}:${tag}`, signer: SIGNER }),
            `${name}:${tag} is unsigned`,
          );
        }
        if (given.attach) {
          const documents = attachedTo(repository, digest, given).filter((type) => !type.includes("sigstore"));
          assert.equal(documents.length, 2, `the documents of ${name}:${tag}`);
          const provenance = repository.referrers(digest).find(({ artifactType }) => artifactType.includes("in-toto"));
          assert.match(repository.blobs.get(repository.read(provenance.digest).layers[0].digest), /"result": "passed"/);
        }
        return JSON.parse(repository.blobs.get(config.digest)).config.Labels["org.opencontainers.image.version"];
      }).join(),
    ];
  }));
}

function expectedTags({ architectures, isFirst }) {
  const plain = Object.entries({
    latest: "2.0",
    stable: "2.0",
    "r2.0": "2.0",
    "2.0": "2.0",
    ...!isFirst && { "r1.0": "1.0", "1.0": "1.0" },
  });
  return Object.fromEntries(plain.flatMap(([tag, version]) => [
    [tag, architectures.map(() => version).join()],
    ...architectures.length > 1 ? architectures.map((arch) => [`${tag}-${arch}`, version]) : [],
  ]));
}

/** Sets a world up to the day on which 2.0 comes out. Returns that day's run, which gives its failures. */
async function prepare(world, given) {
  const { architectures, inOneJob, attach, hasReferrers } = given;
  useTools(world);
  world.web.quirks.hasReferrers = hasReferrers;
  if (given.mirror) world.useMirror();
  const config = {
    build: { architectures, variants: [{ tag: "latest", aliases: ["stable", "r{version}"] }] },
    publish: { attach, history: given.history },
  };
  const day = async (version) => {
    world.add("app", { config, files: { "root/version": version } });
    const failures = [];
    for (const arch of inOneJob ? [undefined] : architectures) {
      await dailyRun(world, { selection: { arch }, build: { version }, signer: given.sign ? SIGNER : undefined })
        .catch((error) => error instanceof Failure ? failures.push(error.message) : Promise.reject(error));
    }
    return failures;
  };
  if (!given.isFirst) assert.deepEqual(await day("1.0"), []);
  world.web.requests.length = 0;
  return () => day("2.0");
}

const counts = new Map();

async function requestsOfAGoodDay({ fault: _, isLasting: __, permille: ___, ...given }) {
  const key = JSON.stringify(given);
  if (!counts.has(key)) {
    using world = newWorld();
    await (await prepare(world, given))();
    counts.set(key, world.web.requests.length);
  }
  return counts.get(key);
}

Deno.test(
  "whichever request fails, no tag names an incomplete image, the next run finishes, and a third writes nothing",
  {
    sanitizeOps: false,
    sanitizeResources: false,
  },
  async () => {
    let failedDays = 0;
    await fc.assert(
      fc.asyncProperty(cases, async (given) => {
        const at = Math.floor(await requestsOfAGoodDay(given) * given.permille / 1000) + 1;
        using world = newWorld();
        const { web } = world;
        const run = await prepare(world, given);
        const names = [`${REGISTRY}/app`, ...given.mirror ? ["docker.io/org/app"] : []];
        const broken = [];
        web.afterEach = ({ method }) => {
          try {
            if (method === "PUT") names.forEach((name) => checkTags(world, name, given));
          } catch (error) {
            broken.push(error.message);
          }
        };
        // A host's first answer is kept for the whole process, which here outlasts the run.
        web.fault = ({ url }) =>
          !url.endsWith("/v2/") && (given.isLasting ? web.requests.length >= at : web.requests.length === at) &&
          given.fault;
        failedDays += Number((await run()).length > 0);
        web.fault = () => {};
        assert.deepEqual(await run(), []);
        assert.deepEqual(broken, []);
        for (const name of names) assert.deepEqual(checkTags(world, name, given), expectedTags(given));
        const recorded = await historiesOf(await world.plan("app"), world.registries());
        const versions = !given.history ? "" : given.isFirst ? "2.0" : "2.0,1.0";
        for (const { releases } of recorded) assert.equal(releases.map(({ version }) => version).join(), versions);
        web.requests.length = 0;
        assert.deepEqual([await run(), web.writes], [[], []]);
      }),
      { seed: 2026, numRuns: RUNS, endOnFailure: true },
    );
    assert.ok(failedDays > RUNS / 2, `only ${failedDays} of the faults failed a run`);
  },
);
