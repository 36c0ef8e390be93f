// Finds a package by the name of its port, for a new project.

import { Failure } from "../core/errors.ts";
import { env } from "../core/system.ts";
import { listChoices, nearMiss, unique } from "../core/text.ts";
import { type CatalogueEntry, fetchCatalogue } from "./catalogue.ts";

const QUARTERLY = "https://pkg.freebsd.org/FreeBSD:15:amd64/quarterly";
const MOST_SUGGESTIONS = 5;

/** The package that a name, an origin, a FreshPorts address or a folder of the ports tree stands for. */
export function choosePackage(typed: string, entries: readonly CatalogueEntry[]): CatalogueEntry {
  const parts = typed.replace(/[?#].*/s, "").split("/").filter(Boolean);
  const [origin, name] = [parts.slice(-2).join("/"), parts.at(-1) ?? ""];
  const ofPort = entries.filter((entry) => `/${entry.origin}`.endsWith(`/${origin}`));
  const named = (parts.length > 1 ? ofPort : entries).find((entry) => entry.name === name);
  if (named || ofPort.length === 1) return named ?? ofPort[0]!;
  const names = (found: readonly CatalogueEntry[]): string[] => found.map((entry) => entry.name);
  if (ofPort.length > 0) throw new Failure(`${typed} has several packages; use ${listChoices(names(ofPort))}`);
  const containing = names(entries.filter((entry) => entry.name.toLowerCase().includes(name.toLowerCase())));
  const misspelt = names(entries.filter((entry) => nearMiss(name, [entry.name.toLowerCase()]) !== undefined));
  const guesses = unique([...misspelt, ...containing.sort((a, b) => a.length - b.length)]).slice(0, MOST_SUGGESTIONS);
  throw new Failure(
    `FreeBSD has no package ${typed}${guesses.length > 0 ? `; did you mean ${listChoices(guesses)}?` : ""}`,
  );
}

/** Looks a package up in FreeBSD's catalogue. */
export async function findPackage(typed: string, signal: AbortSignal): Promise<CatalogueEntry> {
  const keep = ({ name, version, origin, comment, www, licenses, licenselogic }: CatalogueEntry): CatalogueEntry => ({
    name,
    version,
    origin,
    comment,
    www,
    licenses,
    licenselogic,
  });
  const url = env("DBUILD_CATALOGUE_URL") ?? QUARTERLY;
  const entry = choosePackage(typed, await fetchCatalogue(url, { kind: "ports-1", keep, signal }));
  // The name goes into a Containerfile and a script.
  if (!/^\w[\w.+-]*$/.test(entry.name)) throw new Failure(`the catalogue has the malformed name "${entry.name}"`);
  return entry;
}
