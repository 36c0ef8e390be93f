// The rules of the daemonless catalogue, which its reviewers rely on.
import { imageMeta } from "image-meta";
import { join } from "node:path";
import type { Problem } from "../../core/errors.ts";
import { firstFile, isFile, listDir, stat } from "../../core/files.ts";
import { excerpt, listChoices } from "../../core/text.ts";
import { readUserFile } from "../../project/decode.ts";
import { GALLERY } from "../../project/locate.ts";
import type { Project } from "../../project/project.ts";
import { valueAt } from "../../project/schema/validate.ts";
import { type Remark, type Rule, warning } from "./rule.ts";

const CATEGORIES = [
  ...["Automation & Comms", "Base", "Databases", "DevOps", "Media & Photos", "Media Automation", "Monitoring"],
  ...["Networking", "Productivity & Docs", "Security", "Storage & Backup"],
];
/** The catalogue's earlier names, which most repositories still have. */
const OLDER_CATEGORIES = [
  ...["Development", "Downloaders", "Infrastructure", "Media Management", "Media Servers", "Network"],
  ...["Photos & Media", "Productivity", "Utilities"],
];
const REQUIRED = ["title", "description", "category", "icon", "upstream_url", "user"] as const;
const TYPES = ["app", "base", "stack", "appliance"];
const LOGOS = ["logo.svg", "logo.png", "logo-dark.svg", "logo-dark.png"].map((name) => `.daemonless/${name}`);
const LOGO_LIMITS = { bytes: 150 * 1024, narrowest: 0.6, widest: 1.667 };
const SCREENSHOT_LIMITS = { bytes: 1024 * 1024, narrowest: 0.5, widest: Infinity };

/** Where a key of the metadata stands. */
function locateMetadata({ composeFile, configFile }: Project, ...path: string[]): Problem["location"] {
  const home = [composeFile, configFile].find((file) => valueAt(file?.value, ["x-daemonless"])) ?? composeFile ??
    configFile;
  return home?.locate(["x-daemonless", ...path], path.length > 0 ? "value" : "key");
}

/** Other owners have no catalogue that needs these. */
const requiredFields: Rule = (project, { registry, repoUrl = "" }) => {
  if (![registry.prefix, repoUrl].some((address) => /\/daemonless(\/|$)/i.test(address))) return [];
  const { metadata, type, dir } = project;
  const wanted = REQUIRED.filter((key) => key !== "user" || type !== "stack");
  const lacking = wanted.filter((key) => !metadata[key]?.trim());
  return [
    ...lacking.length > 0 ? [`x-daemonless lacks ${lacking.join(", ")}, which the README and catalogues show`] : [],
    ...metadata.logo || firstFile(dir, LOGOS) ? [] : ["the project has no logo; dbuild logo FILE stores one"],
  ].map((message) => warning(message, locateMetadata(project)));
};

function* valueFaults({ metadata, type: builtAs }: Project): Generator<[key: string, fault: string]> {
  const { category, type, icon, part_of, description = "", upstream_url = "", cli = [] } = metadata;
  if (category && ![...CATEGORIES, ...OLDER_CATEGORIES].includes(category)) {
    yield ["category", `is ${excerpt(category)}; use ${listChoices(CATEGORIES)}`];
  }
  const isBase = metadata.class === "base" || builtAs === "base";
  if (category === "Base" && !isBase) yield ["category", "is Base, which is for images of the class base"];
  if (type && !TYPES.includes(type)) yield ["type", `is ${excerpt(type)}; use ${listChoices(TYPES)}`];
  if (icon && !/^:[\w-]+:$/.test(icon)) {
    yield ["icon", `is ${excerpt(icon)}; use a name between colons, such as ":material-note:"`];
  }
  if (part_of && !/^[a-z0-9]+(-[a-z0-9]+)*$/.test(part_of)) {
    yield ["part_of", `is ${excerpt(part_of)}; use lower-case words with hyphens`];
  }
  if (/\bdeprecated\b/i.test(description)) {
    yield ["description", "says deprecated; use x-daemonless.deprecated for that"];
  }
  if (upstream_url.includes("daemonless/")) {
    yield ["upstream_url", "names daemonless; use the address of the app's own source"];
  }
  const odd = cli.find((name) => !/^[\w.+-]+$/.test(name) || name === "daemonless-cli");
  if (odd !== undefined) yield ["cli", `lists ${excerpt(odd)}; use the plain names of the app's commands`];
}

const fieldValues: Rule = (project) =>
  [...valueFaults(project)].map(([key, fault]) =>
    warning(`x-daemonless.${key} ${fault}`, locateMetadata(project, key))
  );

const undocumentedVariables: Rule = (project) => {
  const { metadata: { docs }, services: [service], composeFile } = project;
  if (!service || docs?.manual || !valueAt(composeFile?.value, ["x-daemonless"])) return [];
  const names = Object.keys(service.environment ?? {}).filter((name) =>
    !["PUID", "PGID", "TZ"].includes(name) && !docs?.env?.[name]
  );
  const location = composeFile?.locate(["services", service.name, "environment"], "key");
  return names.length > 0 ? [warning(`x-daemonless.docs.env does not describe ${names.join(", ")}`, location)] : [];
};

function aspectOf(path: string): number | undefined {
  try {
    const { width, height } = imageMeta(Deno.readFileSync(path));
    return width && height && width / height;
  } catch {
    return undefined;
  }
}

const pictures: Rule = ({ dir }) => {
  const screenshots = listDir(join(dir, GALLERY)).map((name) => join(GALLERY, name))
    .filter((file) => /\.(png|jpe?g|gif|webp|avif|svg)$/i.test(file));
  return [...LOGOS, ...screenshots].filter((file) => isFile(join(dir, file))).flatMap((file) => {
    const { bytes, narrowest, widest } = LOGOS.includes(file) ? LOGO_LIMITS : SCREENSHOT_LIMITS;
    if (stat(join(dir, file))!.size > bytes) {
      return [warning(`this picture is larger than ${bytes / 1024} KB`, { file })];
    }
    const aspect = aspectOf(join(dir, file)) ?? 1;
    if (aspect >= narrowest && aspect <= widest) return [];
    return [warning(`this picture is too ${aspect < narrowest ? "tall" : "wide"} for the catalogue`, { file })];
  });
};

const texts: Rule = ({ dir, name, composeFile }, { registry }) => {
  const search = (file: string, pattern: RegExp, message: string): Remark[] => {
    if (!isFile(join(dir, file))) return [];
    const text = readUserFile(join(dir, file), file, { anyEncoding: true }).replaceAll("\r", "");
    const at = text.search(pattern);
    return at < 0 ? [] : [warning(message, { file, line: text.slice(0, at).split("\n").length })];
  };
  const compose = composeFile?.file ?? "compose.yaml";
  const local = "this names an image under localhost/, which users cannot pull";
  const workflows = listDir(join(dir, ".github/workflows")).map((file) => `.github/workflows/${file}`);
  const otherName = new RegExp(`^ *image_name: *(?! |["']?(${RegExp.escape(name)}["']?\\s*(#|$)|\\$)|$)`, "mi");
  return [
    ...search(compose, /[ \t]$|(?<=\n\n)\n/m, "this line has trailing spaces, or repeats a blank line"),
    ...registry.known ? search(compose, /^ *image: *["']?localhost\//m, local) : [],
    ...registry.known ? search("README.md", /(?<![/\w])localhost\//, local) : [],
    ...workflows.flatMap((file) => search(file, otherName, `image_name is not ${name}, the image's name`)),
  ];
};

/** The rules about metadata, pictures and the files that users read. */
export const CATALOGUE_RULES = [requiredFields, fieldValues, undocumentedVariables, pictures, texts];
