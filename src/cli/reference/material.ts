import { configJsonSchema, type JsonSchema } from "../../project/schema/json_schema.ts";
import { COMMANDS } from "../commands.ts";
import type { Flag } from "../definition.ts";

/** The environment variables that dbuild reads, besides those of the CI systems. */
export const VARIABLES: Readonly<Record<string, string>> = {
  "DBUILD_REGISTRY": "Where images go, unless --registry says so.",
  "GITHUB_TOKEN": "The registry's password, and the build secret github_token.",
  "GITHUB_ACTOR": "The registry's user.",
  "DOCKERHUB_USERNAME, DOCKERHUB_TOKEN": "With both, everything is mirrored to Docker Hub.",
  "DBUILD_SIGNING_KEY, DBUILD_SIGNING_PASSPHRASE": "The text of the sigstore key to sign with, and its passphrase.",
  "REGISTRY_AUTH_FILE": "The login to use where there is no token.",
  "DBUILD_COMMIT_MESSAGE": "The message to read skip directives from, in place of the commit's.",
  "SOURCE_DATE_EPOCH": "The time in the created label, in seconds since 1970.",
  "CONTAINER_CONNECTION": "A podman connection to work on, where no flag names a host.",
  "CONTAINER_HOST, CONTAINER_SSHKEY": "The same by address, and its SSH key.",
  "DBUILD_PODMAN_TIMEOUT":
    "Seconds after which a podman command other than a build or push counts as hung. Default 600.",
  "DBUILD_STALL_TIMEOUT": "Seconds without progress after which a push or pull is ended and tried again. Default 300.",
  "DBUILD_TEST_NETWORK": "The network of test containers. Default podman; with host, probes go to loopback.",
  "DBUILD_VULNDB": "The vulnerability database, as an address or a file, plain or packed with xz. Default: FreeBSD's.",
  "SSL_CERT_FILE":
    "The authorities to trust for the vulnerability database, package catalogues, upstream versions and the webhook.",
  "CHROME_BIN": "The browser. Default: chrome or chromium on PATH.",
  "SCREENSHOT_SIZE": "The browser's viewport. Default 1920,1080.",
  "VERIFY_BLANK_THRESHOLD": "The least standard deviation of a page's grey values. Default 3.",
  "VERIFY_EDGE_THRESHOLD, VERIFY_SSIM_THRESHOLD": "The defaults of cit.edge_threshold and cit.ssim_threshold.",
  "DBUILD_WEBHOOK_URL": "The address to which ci-run posts a message after a release or a failure.",
  "DBUILD_URL": "The web folder from which pipelines download dbuild.",
  "DBUILD_CATALOGUE_URL": "The pkg repository in which init --freebsd-port looks. Default: FreeBSD's quarterly one.",
  "PREFIX": "Holds the global config, etc/daemonless.yaml. Default /usr/local.",
  "XDG_CACHE_HOME": "Holds the unpacked program, the test verdicts and all downloads. Default ~/.cache.",
  "NO_COLOR": "Turns colour off.",
};

/** What each exit code means. */
export const EXIT_CODES: Readonly<Record<string, string>> = {
  "0": "Success, or a skip that was asked for.",
  "1": "Something failed.",
  "2": "Wrong usage.",
  "Any": "With dbuild run, the exit code of the command or the shell that it ran.",
  "129, 130, 143": "Stopped by SIGHUP, SIGINT or SIGTERM, after cleaning up.",
};

/** Each command option once, with the commands that take it. */
export function commandFlags(): [Flag, string[]][] {
  const uses = COMMANDS.flatMap(({ name, flags }) => flags.map((flag) => ({ flag, name })));
  return [...Map.groupBy(uses, ({ flag }) => flag)].map(([flag, users]) => [flag, users.map(({ name }) => name)]);
}

function describeType({ type, enum: words, items }: JsonSchema): string {
  const [first, second] = [type].flat();
  if (words) return words.join(", ");
  if (first === "array") return (items as JsonSchema)?.enum ? `list of ${describeType(items as JsonSchema)}` : "list";
  if (first === "object") return second === "array" ? "map, or list of name=value" : "map";
  return first === "string" ? "text" : String(first);
}

/** Every config key, by its dotted path. */
export function configKeys(
  schema: JsonSchema = configJsonSchema(),
  prefix = "",
): { path: string; type: string; help: string }[] {
  return Object.entries(schema.properties ?? {}).flatMap(([name, value]) => {
    const property = value as JsonSchema;
    const path = prefix + name;
    const inner = property.type === "array"
      ? configKeys(property.items as JsonSchema, `${path}[].`)
      : configKeys(property, `${path}.`);
    // The seed has the keys of the checks.
    return [
      { path, type: describeType(property), help: property.description ?? "" },
      ...path === "cit.seed" ? [] : inner,
    ];
  });
}
