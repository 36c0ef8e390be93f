import { SaxesParser } from "saxes";
import { Failure, messageOf } from "../core/errors.ts";

const DEEPEST = 64;
const LONGEST_FIELD = 1000;

/** The bounds of a range of versions. All that are set must hold. */
export type Range = Partial<Record<"lt" | "le" | "eq" | "ge" | "gt", string>>;

/** One entry of FreeBSD's vulnerability database. */
export interface Advisory {
  readonly id: string;
  topic: string;
  /** The day on which it was entered. */
  date: string;
  readonly cves: string[];
  /** A name may be a shell pattern. */
  readonly affects: { readonly names: string[]; readonly ranges: Range[] }[];
}

function record(advisory: Advisory, { path, content }: { path: string; content: string }): void {
  const text = content.replace(/\s+/g, " ").trim().slice(0, LONGEST_FIELD);
  const affected = advisory.affects.at(-1);
  const bound = /^affects\/package\/range\/(lt|le|eq|ge|gt)$/.exec(path)?.[1] as keyof Range | undefined;
  if (bound) affected!.ranges.at(-1)![bound] = text;
  else if (path === "affects/package/name") affected!.names.push(text);
  else if (path === "references/cvename" && text && !advisory.cves.includes(text)) advisory.cves.push(text);
  else if (path === "topic") advisory.topic = text;
  else if (path === "dates/entry") advisory.date = text;
}

/** Reads a VuXML document. Throws unless it is whole and holds advisories. `what` names it in the error. */
export async function parseVuxml(chunks: AsyncIterable<Uint8Array>, what: string): Promise<Advisory[]> {
  const advisories: Advisory[] = [];
  const open: string[] = [];
  let current: Advisory | undefined;
  let text = "";
  const parser = new SaxesParser();
  parser.on("opentag", ({ name, attributes }) => {
    if (open.length === 0 && name !== "vuxml") throw new Failure(`${what} is not a VuXML document`);
    if (open.push(name) > DEEPEST) throw new Failure(`${what} is nested deeper than the limit of ${DEEPEST} levels`);
    const path = open.length > 5 ? "" : open.slice(1).join("/");
    if (path === "vuln") current = { id: attributes.vid ?? "", topic: "", date: "", cves: [], affects: [] };
    else if (path === "vuln/cancelled") current = undefined;
    else if (path === "vuln/affects/package") current?.affects.push({ names: [], ranges: [] });
    else if (path === "vuln/affects/package/range") current?.affects.at(-1)?.ranges.push({});
    if (open[2] !== "topic" || open.length === 3) text = "";
  });
  const onText = (part: string): void => {
    if (open[2] !== "description") text += part;
  };
  parser.on("text", onText);
  parser.on("cdata", onText);
  parser.on("closetag", () => {
    if (current && open.length === 2) advisories.push(current);
    if (open.length === 2) current = undefined;
    if (current && open[2] !== "description") record(current, { path: open.slice(2).join("/"), content: text });
    open.pop();
  });
  // An entity that only the DTD defines is harmless in prose. Between entries it would stand for a missing file.
  parser.on("error", (error) => {
    if (!/undefined entity/.test(error.message) || open.length < 3) throw error;
  });
  const decoder = new TextDecoder();
  try {
    for await (const chunk of chunks) parser.write(decoder.decode(chunk, { stream: true }));
    parser.close();
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(`${what} is empty, damaged or cut off: ${messageOf(error)}`);
  }
  if (!advisories.some(({ affects }) => affects.length > 0)) throw new Failure(`${what} holds no advisories`);
  return advisories;
}
