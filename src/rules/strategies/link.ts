const LINK = /<([^<>]*)>((?:"(?:[^"\\]|\\.)*"?|[^",<])*)/g;
const PARAMETER = /;\s*([^\s=;]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"?|([^\s;]*)))?/g;

function relations(parameters: string): string[] {
  // Only the first `rel` counts, and it may name several relations (RFC 8288, section 3.3).
  const rel = [...parameters.matchAll(PARAMETER)].find(([, key]) => key?.toLowerCase() === 'rel');
  return (rel?.[2] ?? rel?.[3] ?? '').toLowerCase().split(/\s+/);
}

/** The URLs that a Link header gives for a relation. */
export function linksIn(header: string, rel: string): string[] {
  return [...header.matchAll(LINK)]
    .filter(([, , parameters = '']) => relations(parameters).includes(rel.toLowerCase()))
    .map(([, url = '']) => url);
}
