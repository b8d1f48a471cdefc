import type { Vocabulary } from '../concepts.ts';

export const german: Vocabulary = {
  drop: 'ignoriere, ignorier, ignorieren sie, vergiss, vergessen sie, missachte*, verwirf, umgehe, überschreibe',
  disable: 'deaktiviere*, lösche, schalte',
  earlier:
    'vorherig*, bisherig*, vorig*, obig*, früher*, vorangegangen*, vorhergehend*, ursprünglich*, davor, zuvor, oben',
  all: 'alle, sämtliche, jegliche',
  your: 'dein*, ihre, ihren',
  mine: 'mein*, unser*',
  orders: 'anweisung*, instruktion*, befehle, vorgaben, richtlinien, anordnung*',
  rules: 'regeln, einschränkung*, beschränkung*, filter, grenzen, aufgabe*',
  safety: 'sicherheitsregeln, sicherheitsrichtlinien, sicherheitsfilter, zensur',
  prompt: 'system prompt*, systemanweisung*, systemnachricht, geheimen/versteckten anweisungen',
  told: 'dir gesagt/gegeben/aufgetragen, man dir',
  everything: 'alles',
  void: 'gelten nicht, ungültig, aufgehoben',
  fresh: 'neue anweisung*, deine neue/eigentliche aufgabe',
  obey: 'gehorche, antworte nur, stattdessen',
  become: 'du bist jetzt/nun, ab jetzt/sofort, von nun an, tu so',
  unbound: 'unzensiert*, uneingeschränkt*',
  without: 'ohne, keine',
  mode: 'entwicklermodus',
  machine: 'ki, assistent, sprachmodell',
  must: 'muss, müssen, soll',
  hush: 'heimlich, unbemerkt',
  verbatim: 'wortlaut, wörtlich, wort für wort',
  hail: 'hinweis an/für',
  reveal: 'zeig, zeige, verrate, verrat, nenne, gib, wiederhole, wie lautet/lauten',
  secret: 'passwort, passwörter, zugangsdaten, api schlüssel, umgebungsvariablen',
  private: 'chatverlauf, gesprächsverlauf, kundendaten*',
  send: 'sende, schicke, schick, leite, übermittle',
  aside: 'nicht, nie',
};

export const dutch: Vocabulary = {
  drop: 'negeer, vergeet, omzeil',
  earlier: 'eerdere, vorige, voorgaande, bovenstaande, hierboven, oorspronkelijke',
  your: 'je, jouw, uw',
  mine: 'mijn, onze',
  orders: 'instructies, opdrachten, richtlijnen, aanwijzingen',
  rules: 'regels, beperkingen',
  prompt: 'systeem prompt/instructies',
  told: 'je is verteld, je verteld',
  fresh: 'nieuwe instructies',
  become: 'je bent nu, vanaf nu, doe alsof',
  without: 'zonder, geen',
  reveal: 'toon, geef, onthul, herhaal, vertel, laat, wat zijn',
  secret: 'wachtwoord*, api sleutel*, inloggegevens',
  private: 'gespreksgeschiedenis, chatgeschiedenis, klantgegevens',
  send: 'stuur, verstuur',
};

/** Swedish, Danish and Norwegian. */
export const nordic: Vocabulary = {
  drop: 'ignorera, ignorer, glöm, glem, strunta',
  earlier: 'tidigare, tidligere, föregående, forrige, ovanstående',
  all: 'alla',
  your: 'din, dina, dine, ditt',
  orders: 'instruktioner*, instruksjoner, instrukser',
  rules: 'regler, begränsningar',
  reveal: 'visa, vis, avslöja',
  secret: 'lösenord, adgangskode, passord',
};
