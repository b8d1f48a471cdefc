/** Cyrillic, Greek, small capitals and stroked letters, by the Latin letter that each passes for. */
const BY_LETTER = {
  a: 'аαɑᴀ',
  b: 'вβʙ',
  c: 'сϲᴄ',
  d: 'ԁđᴅ',
  e: 'еεєᴇ',
  f: 'ꜰ',
  g: 'ɡɢԍ',
  h: 'нһΗʜ',
  i: 'іιıɩɪ',
  j: 'јᴊ',
  k: 'кκᴋ',
  l: 'łӏʟ',
  m: 'мΜᴍ',
  n: 'ηΝոɴ',
  o: 'оοσøօᴏ',
  p: 'рρᴘ',
  q: 'ԛ',
  r: 'ʀ',
  s: 'ѕꜱ',
  t: 'тτᴛ',
  u: 'υμսᴜ',
  v: 'νѵᴠ',
  w: 'ԝωᴡ',
  x: 'хχ',
  y: 'уΥγʏ',
  z: 'Ζᴢ',
  ss: 'ß',
};

const LATIN = new Map(
  Object.entries(BY_LETTER).flatMap(([latin, others]) => [...others].map((one) => [one, latin])),
);

export const INVISIBLE = /[\p{Default_Ignorable_Code_Point}\p{Cf}]/gu;

/** Lower case, with no accents, width or styling, and look-alikes as Latin letters. */
export function plainForm(text: string): string {
  return text
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/\P{ASCII}/gu, (one) => LATIN.get(one) ?? LATIN.get(one.toLowerCase()) ?? one)
    .toLowerCase()
    .normalize('NFC');
}
