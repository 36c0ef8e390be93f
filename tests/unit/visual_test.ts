import assert from "node:assert/strict";
import { decode, encode } from "fast-png";
import { background, resize } from "../../src/cit/visual/grey.ts";
import { judge as judgePage, measure } from "../../src/cit/visual/judge.ts";
import { decodePicture, readBaseline } from "../../src/cit/visual/png.ts";
import { contentScore, ssim } from "../../src/cit/visual/similarity.ts";
import { steadyRecord } from "../../src/cit/visual/steady.ts";
import { DATA, sh } from "../support/shell.ts";

const decodeGrey = (png) => decodePicture(png).grey;
const NO_FACTS = { controls: [], headings: [], failed_requests: [], errors: [] };
const greyPicture = (grey) => ({ grey, colourAt: (x, y) => Math.round(grey.data[y * grey.width + x]) * 0x10101 });

function judge(frame, { baseline, ...thresholds }) {
  const criteria = { ...thresholds, baseline: baseline && greyPicture(baseline) };
  return judgePage(measure(frame, criteria), { facts: NO_FACTS, criteria });
}

const bytesOf = (file) => Deno.readFileSync(`${DATA}/repos/${file}`);
const decoded = new Map();
const load = (file) => decoded.get(file) ?? decoded.set(file, decodeGrey(bytesOf(file))).get(file);
const baseline = (repo, name = "baseline") => load(`${repo}/.daemonless/${name}.png`);
const emptyLike = (page) => ({ ...page, data: new Float32Array(page.data.length).fill(background(page)) });
const DEFAULTS = { blank: 3, edge: 0.005, ssim: 0.95 };

function shifted(page, right, down) {
  const copy = emptyLike(page);
  const offset = down * page.width + right;
  copy.data.set(page.data.subarray(Math.max(-offset, 0), page.data.length - Math.max(offset, 0)), Math.max(offset, 0));
  return copy;
}

Deno.test("SSIM is within 0.01 of scikit-image's", { ignore: !DATA }, () => {
  const rows = Deno.readTextFileSync(`${DATA}/ssim.tsv`).trim().split("\n").slice(1).map((line) => line.split("\t"));
  assert.equal(rows.length, 55);
  for (const [a, b, expected] of rows) assert.ok(Math.abs(ssim(load(a), load(b)) - expected) < 0.01, `${a} ${b}`);
});

Deno.test("the content score tells real apps apart, and from empty pages, but not from shifted copies", {
  ignore: !DATA,
}, async () => {
  const files = (await sh("find . -name 'baseline*.png' ! -path './forgejo/*' | sort", { cwd: `${DATA}/repos` })).split(
    "\n",
  );
  const pages = [...files.map(load), baseline("forgejo", "baseline-15")];
  const sparse = pages.filter((page) => ssim(page, emptyLike(page)) > 0.95 && page.height === 1080);
  assert.ok(sparse.length >= 4);
  for (const page of pages) {
    assert.ok(contentScore(page, emptyLike(page)) < 0.6);
    for (const [right, down] of [[1, 1], [0, -10], [0, 22]]) {
      assert.ok(contentScore(shifted(page, right, down), page) > 0.8);
    }
  }
  sparse.forEach((page, index) =>
    sparse.slice(index + 1).forEach((other) => assert.ok(contentScore(page, other) < 0.6))
  );
  assert.ok(contentScore(baseline("forgejo", "baseline-15"), baseline("forgejo", "baseline-14-pkg-latest")) > 0.8);
});

Deno.test(
  "one app's screen fails as another's whatever the SSIM threshold, unless the size differs",
  { ignore: !DATA },
  () => {
    const frame = { png: bytesOf("uptime-kuma/.daemonless/baseline.png"), masked: [] };
    const outcome = (criteria, page = frame) => {
      const { problems, warnings } = judge(page, {
        ...DEFAULTS,
        edge: 0,
        baseline: baseline("vaultwarden"),
        ...criteria,
      });
      return [problems, warnings].map((found) => found.filter((text) => /content score/.test(text)).length);
    };
    assert.deepEqual(outcome({}), [1, 0]);
    assert.deepEqual(outcome({ ssim: 0.85, baseline: baseline("gitea") }), [1, 0]);
    const fork = { png: bytesOf("forgejo/.daemonless/baseline-15.png"), masked: [] };
    const loosened = { ssim: 0.85, baseline: baseline("gitea") };
    assert.deepEqual([outcome(loosened, fork), outcome({ ...loosened, content: 0.6 }, fork)], [[0, 1], [1, 0]]);
    assert.deepEqual(outcome({ baseline: resize(baseline("vaultwarden"), { width: 1920, height: 941 }) }), [0, 1]);
    assert.deepEqual(judge(frame, { ...DEFAULTS, baseline: baseline("uptime-kuma") }).problems, []);
  },
);

Deno.test("every ordinary kind of PNG gives the same grey", () => {
  const kinds = [
    { channels: 1, data: [0, 255] },
    { channels: 1, depth: 1, data: [0b01000000] },
    { channels: 1, depth: 16, data: [0, 65535] },
    { channels: 1, data: [1, 0], palette: [[255, 255, 255], [0, 0, 0]] },
    { channels: 1, depth: 4, data: [0x10], palette: [[0, 0, 0, 0], [0, 0, 0, 255]] },
    { channels: 2, data: [0, 255, 0, 0] },
    { channels: 3, data: [0, 0, 0, 255, 255, 255] },
    { channels: 3, data: [0, 0, 0, 255, 255, 255], interlace: "Adam7" },
    { channels: 4, depth: 16, data: [0, 0, 0, 65535, 9, 9, 9, 0] },
  ];
  for (const { interlace, ...kind } of kinds) {
    const png = encode({
      ...kind,
      width: 2,
      height: 1,
      data: (kind.depth === 16 ? Uint16Array : Uint8Array).from(kind.data),
    }, { interlace });
    assert.deepEqual([...decodeGrey(png).data].map(Math.round), [0, 255], JSON.stringify(kind));
  }
});

Deno.test("a mask gives an empty page no detail", () => {
  const data = new Uint8Array(100 * 100).fill(255).fill(0, 1000, 3000);
  const png = encode({ width: 100, height: 100, channels: 1, data });
  assert.deepEqual(judge({ png, masked: [] }, DEFAULTS).problems, []);
  assert.match(judge({ png, masked: [{ x: -5, y: 10, width: 200, height: 20 }] }, DEFAULTS).problems[0], /blank/);
});

Deno.test("a baseline beyond the limit, or cut short, is refused by name", () => {
  const path = Deno.makeTempFileSync();
  const png = encode({ width: 4097, height: 1, channels: 1, data: new Uint8Array(4097) });
  Deno.writeFileSync(path, png);
  assert.throws(() => readBaseline(path, "b.png"), /4097×1, and the limit is 4096/);
  Deno.writeFileSync(path, encode({ width: 9, height: 9, channels: 1, data: new Uint8Array(81) }).subarray(0, 40));
  assert.throws(() => readBaseline(path, "b.png"), /cannot use this baseline/);
  Deno.removeSync(path);
});

Deno.test(
  "real pages of one app have no changed area, and a banner on each of them is found",
  { ignore: !DATA },
  () => {
    const areas = (a, b) => measure({ png: a, masked: [] }, { baseline: decodePicture(b) }).areas;
    const rows = Deno.readTextFileSync(`${DATA}/ssim.tsv`).trim().split("\n").slice(1).map((line) => line.split("\t"));
    const pairs = rows.filter(([a, b]) => a !== b && a.split("/")[0] === b.split("/")[0]);
    assert.ok(pairs.length >= 5);
    for (const [a, b] of pairs) assert.deepEqual(areas(bytesOf(a), bytesOf(b)), [], `${a} ${b}`);

    for (
      const file of new Set(pairs.map(([a]) => a.split("/")[0])).values().map((app) =>
        pairs.find(([a]) => a.startsWith(app))[0]
      )
    ) {
      const page = decode(bytesOf(file));
      for (let y = 400; y < 440; y++) {
        for (let x = 800; x < 1120; x++) {
          page.data.set([220, 53, 69], (y * page.width + x) * 3);
        }
      }
      const [{ x, y, width, height, to }] = areas(encode(page, { zlib: { level: 1 } }), bytesOf(file));
      assert.deepEqual([x, y, width, height, to], [800, 400, 320, 40, "#dc3545"], file);
    }
  },
);

const control = (name, index) => ({ role: "button", name, x: 100 * index, y: 10, width: 60, height: 20 });
const CONTROLS = ["A", "B", "C", "D", "\ue900 E"].map(control);

Deno.test("another version may drop a minority of the controls, if nothing else is wrong", () => {
  const measures = {
    scores: { blank_std: 40, edge_ratio: 0.1, ssim: 0.99, content_score: 0.9 },
    shifts: [{ x: 0, y: 0 }],
    areas: [],
  };
  const outcome = ({ kept, isNewVersion = true, errors = [], ssim = 0.95 }) =>
    judgePage(measures, {
      facts: { ...NO_FACTS, controls: CONTROLS.slice(0, kept), errors },
      criteria: { ...DEFAULTS, ssim, isNewVersion, record: { ...NO_FACTS, controls: CONTROLS } },
    });
  assert.deepEqual([outcome({ kept: 4 }).problems, outcome({ kept: 4 }).warnings], [[], [
    'the button "E" is gone; it was at 400,10',
  ]]);
  for (const worse of [{ kept: 2 }, { isNewVersion: false }, { errors: ["Error: x"] }, { ssim: 0.999 }]) {
    assert.match(outcome({ kept: 4, ...worse }).problems.join(), /"E" is gone/, JSON.stringify(worse));
  }
});

Deno.test("a record keeps what two starts share, and refuses a page that mostly varies", () => {
  const start = (name, rows) => ({
    png: encode({ width: 64, height: 64, channels: 1, data: new Uint8Array(64 * 64).fill(255).fill(0, 0, rows * 64) }),
    facts: { ...NO_FACTS, controls: [control("Log in", 0), control(name, 1)], errors: [`Error: ${name}`] },
  });
  const { controls, errors, varying } = steadyRecord(start("abc", 1), start("xyz", 2));
  assert.deepEqual([controls.map(({ name }) => name), errors], [["Log in"], ["Error: abc", "Error: xyz"]]);
  assert.deepEqual(varying, [{ x: 0, y: 0, width: 64, height: 16 }]);
  assert.throws(() => steadyRecord(start("abc", 1), start("abc", 40)), /75% of the page differs between two starts/);
});
