import { basename } from "node:path";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { UsageError } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { type PackagedApp, writeScaffold } from "../generate/scaffold.ts";
import { titleCase } from "../generate/variables.ts";
import { isNameComponent, isTag } from "../project/names.ts";
import { homeAt } from "../project/project.ts";
import { placeOf } from "../project/registry.ts";
import { appPort } from "../project/schema/fields.ts";

async function packagedApp(typed: string, signal: AbortSignal): Promise<PackagedApp> {
  const [{ findPackage }, { licenseExpression }] = await Promise.all([
    import("../pkg/ports.ts"),
    import("../sbom/licenses.ts"),
  ]);
  const { name, origin, comment, www, licenses = [], licenselogic } = await findPackage(typed, signal);
  return {
    name,
    description: comment,
    homePage: www?.match(/^https?:\/\/\S+/)?.[0],
    portPage: origin && `https://www.freshports.org/${origin}/`,
    licenses: licenses.length > 0
      ? licenseExpression({ licenses, hasLicenseChoice: licenselogic === "or" })
      : undefined,
  };
}

/** `dbuild init` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const dir = Deno.cwd();
  const name = (args.value(FLAGS.name) ?? basename(dir)).toLowerCase();
  if (!isNameComponent(name)) {
    throw new UsageError(`"${name}" cannot name an image; use letters and digits with . _ or - between them`);
  }
  const { port, protocol } = appPort.safeParse(args.value(FLAGS.port) ?? "8080").data ?? {};
  if (!port) {
    throw new UsageError(
      `--port is "${args.value(FLAGS.port)}"; use a port from 1 to 65535, with /udp after it for UDP`,
    );
  }
  const variants = unique([...args.list(FLAGS.newVariants), ...args.list(FLAGS.variant)]);
  const wrong = variants.find((tag) => !isTag(tag));
  if (wrong) throw new UsageError(`"${wrong}" cannot be a tag; use letters, digits, _ . and -`);
  const isLinux = args.value(FLAGS.os) === "linux";
  if (isLinux && args.has(FLAGS.base)) {
    throw new UsageError("--base names a FreeBSD image, so it cannot go with --os linux");
  }
  const typed = args.value(FLAGS.freebsdPort);
  if (isLinux && typed) throw new UsageError("--freebsd-port names a FreeBSD package, so it cannot go with --os linux");
  const app = typed ? await packagedApp(typed, signal) : undefined;
  await writeScaffold(dir, {
    name,
    base: isLinux ? "linux" : args.value(FLAGS.base) ?? "exec",
    app,
    title: args.value(FLAGS.title) ?? titleCase((app?.name ?? name).replaceAll("_", " ")),
    category: args.value(FLAGS.category) ?? "DevOps",
    mlock: args.value(FLAGS.appType) === "dotnet",
    port,
    isUdp: protocol === "udp",
    variants: variants.length > 0 ? variants : app ? ["pkg", "pkg-latest"] : ["latest"],
    pipelines: (["github", "woodpecker", "gitlab"] as const).filter((system) => args.has(FLAGS[system])),
    place: await placeOf(homeAt(dir), args.value(FLAGS.registry)),
    dryRun: args.has(FLAGS.dryRun),
  });
}
