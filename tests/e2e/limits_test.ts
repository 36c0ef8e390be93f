import assert from "node:assert/strict";
import { crc32, deflateSync } from "node:zlib";
import { CONFIG, Project } from "../support/project.ts";
import { DBUILD, expectExit, start } from "../support/shell.ts";

const MEASURE = "import resource,subprocess,sys; code=subprocess.call(sys.argv[1:]); " +
  "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss//1024); sys.exit(code)";

/** Asserts that lint refuses the files in these words, and within 500 MB. */
async function refuses(files, pattern) {
  const { dir } = new Project({ Containerfile: "", ...files });
  const { stdout } = expectExit(await start(["/usr/bin/python3", "-c", MEASURE, DBUILD, "lint"], { cwd: dir }).done, 1);
  assert.match(stdout, pattern);
  assert.ok(Number(stdout.trim().split("\n").at(-1)) < 500, stdout);
}

function png(chunks) {
  const number = (value) => [value >>> 24, value >> 16 & 255, value >> 8 & 255, value & 255];
  const all = [["IHDR", [...number(64), ...number(64), 8, 0, 0, 0, 0]], ...chunks, ["IEND", []]].flatMap(
    ([type, data]) => {
      const body = Uint8Array.from([...new TextEncoder().encode(type), ...data]);
      return [...number(data.length), ...body, ...number(crc32(body))];
    },
  );
  return { ".daemonless/baseline.png": Uint8Array.from([...Uint8Array.fromHex("89504e470d0a1a0a"), ...all]) };
}

Deno.test("a PNG that inflates to a gigabyte is refused, and a good one is not", async () => {
  const bomb = deflateSync(new Uint8Array(2 ** 30), { level: 1 });
  const pixels = ["IDAT", deflateSync(new Uint8Array(65 * 64))];
  await refuses(png([["IDAT", bomb]]), /pixels unpack to more than the limit/);
  await refuses(png([["iCCP", [97, 0, 0, ...bomb]], pixels]), /colour profile unpacks to more than the limit of 4 MiB/);
  await new Project({ Containerfile: "", ...png([["iCCP", [97, 0, 0, ...pixels[1]]], pixels]) }).ok("lint");
});

Deno.test("a template that fills the memory is refused, and spoils no other project's", async () => {
  const doubling = '{% set n = namespace(s="xx") %}{% for a in range(40) %}{% set n.s = n.s ~ n.s %}{% endfor %}';
  for (
    const template of ['{% for a in range(9999) %}{{ "x"*1000000 }}{% endfor %}', doubling, '{{ "x" * 999999999 }}']
  ) {
    await refuses({ "Containerfile.j2": template }, /Containerfile.j2.*needs more memory than the limit of 64 MiB/);
  }
  await refuses({ "Containerfile.j2": '{{ "x" * 5000000 }}' }, /writes more than the limit of 4 MiB/);
  await refuses(
    { "Containerfile.j2": '{% for a in range(99999) %}{% set b = "x" * (9000000 + a) %}{% endfor %}' },
    /longer than the limit of 10 s/,
  );
  const fleet = new Project({ "a/Containerfile.j2": doubling, "b/Containerfile.j2": "FROM {{ name }}" });
  await fleet.fails("generate --projects .", /1 project failed: a/);
  assert.match(fleet.read("b/Containerfile"), /FROM b$/);
});

Deno.test("YAML of very many values is refused for what it is", async () => {
  for (
    const text of [
      `a: [${"1,".repeat(500_000)}]`,
      "-\n".repeat(500_000),
      "]".repeat(900_000),
      `a: ${'"" '.repeat(300_000)}`,
    ]
  ) {
    await refuses({ [CONFIG]: text }, /the file has more than the limit of 100000 values/);
  }
  await new Project({ Containerfile: "", [CONFIG]: `tags:\n${"  - a\n".repeat(90_000)}` }).ok("lint");
});
