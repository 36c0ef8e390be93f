import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { referencePages } from "../../src/cli/reference/markdown.ts";
import { exists, ROOT } from "../support/shell.ts";

const STAGES = ["build", "cit", "sbom", "generate", "prepare", "builders", "audit", "diff", "analyze"];
const LAYERS = [
  ["core"],
  ["tools", "pkg"],
  ["ci"],
  ["project"],
  ["registry"],
  ["plan"],
  ["inventory", "runtime", "migrations"],
  STAGES,
  ["release"],
  ["freshness"],
  ["report"],
  ["pipeline"],
  ["fleet", "dev"],
  ["cli"],
  ["commands"],
];
const HOMES = {
  "@exodus": "project/decode.ts",
  "@noble": "release/attest/sigstore_key.ts",
  yaml: ["project/yaml.ts", "project/yaml_edit.ts"],
  "dockerfile-ast": "project/instructions.ts",
  minimatch: "project/inputs.ts",
  "spdx-exceptions": "sbom/licenses.ts",
  "spdx-license-ids": "sbom/licenses.ts",
  zod: ["project/schema/", "registry/schemas.ts", "plan/build_record.ts"],
  "puppeteer-core": "cit/visual/",
  "fast-png": "cit/visual/png.ts",
  "ssim.js": "cit/visual/similarity.ts",
  "minijinja-js": "generate/jinja_engine.ts",
  "packageurl-js": ["sbom/", "inventory/"],
  htmlparser2: "cit/site/html.ts",
  "html-encoding-sniffer": "runtime/probes/http.ts",
  "tough-cookie": "runtime/probes/cookies.ts",
  saxes: "pkg/vuxml.ts",
  "xz-decompress": "core/compression.ts",
  diff: "generate/write.ts",
  "file-type": "generate/media.ts",
  "image-meta": "generate/lint/catalogue.ts",
};

function filesUnder(dir) {
  return [...Deno.readDirSync(dir)].flatMap(({ name, isDirectory }) =>
    isDirectory ? filesUnder(join(dir, name)) : [join(dir, name)]
  );
}

const SRC = join(ROOT, "src");
const sources = filesUnder(SRC).filter((path) => path.endsWith(".ts")).map((path) => ({
  file: relative(SRC, path),
  text: Deno.readTextFileSync(path),
}));
const imports = sources.flatMap(({ file, text }) =>
  [...text.matchAll(/(?: from |import\()"([^" ]+)"/g)].map(([, what]) => ({ file, what }))
);

Deno.test("imports point down the layers, and no stage imports another", () => {
  const layerOf = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));
  assert.ok(imports.length > 500);
  for (const { file, what } of imports.filter(({ what }) => what.startsWith("."))) {
    const [from, to] = [file, join(dirname(file), what)].map((path) => path.split("/")[0]);
    assert.ok(from === to || to === ".." || layerOf(to) >= 0 && layerOf(to) < layerOf(from), `${file} imports ${what}`);
  }
});

Deno.test("each library stays in its own module or folder, and one module starts processes", () => {
  for (const { file, what } of imports.filter(({ what }) => !/^(\.|node:)/.test(what))) {
    assert.ok([HOMES[what.split("/")[0]]].flat().some((home) => file.startsWith(home)), `${file} imports ${what}`);
  }
  assert.deepEqual(sources.filter(({ text }) => /Deno\.Command\(|child_process/.test(text)).map(({ file }) => file), [
    "core/child.ts",
  ]);
});

Deno.test("the reference pages are fresh", () => {
  for (const [path, text] of Object.entries(referencePages())) {
    assert.equal(Deno.readTextFileSync(join(ROOT, path)), text, "run scripts/docs");
  }
});

Deno.test("every link in the docs leads somewhere", () => {
  for (
    const page of [join(ROOT, "README.md"), join(ROOT, "CHANGELOG.md"), ...filesUnder(join(ROOT, "docs"))].filter((
      path,
    ) => path.endsWith(".md"))
  ) {
    for (const [, file, anchor] of Deno.readTextFileSync(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(exists(target), `${page}: ${file}`);
      const headings = anchor && Deno.readTextFileSync(target).match(/(?<=^#+ ).*/gm);
      const anchors = headings?.map((heading) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
      assert.ok(!anchor || anchors.includes(anchor), `${page}: ${file}#${anchor}`);
    }
  }
});

Deno.test("the manual has every key of x-daemonless", () => {
  const page = Deno.readTextFileSync(join(ROOT, "docs/reference/metadata.md"));
  const schema = sources.find(({ file }) => file === "project/schema/metadata.ts").text;
  const keys = /metadataSchema = [^]*?\n}/.exec(schema)[0].match(/(?<=^ {2})\w+(?=:)/gm);
  assert.ok(keys.length > 20);
  for (const key of keys) assert.match(page, new RegExp(`^\\| [^|]*\`${key}\``, "m"));
});
