version: v2
plugins:
  - local: protoc-gen-ts_proto
    out: .
    strategy: all
    opt:
      - annotateFilesWithVersion=false
      - enumsAsLiterals=true
      - exportCommonSymbols=false
      - importSuffix=.ts
      - oneof=unions-value
      - outputJsonMethods=false
      - outputServices=generic-definitions
      - removeEnumPrefix=true
      - unrecognizedEnum=false
      - useExactTypes=false
      - useMapType=true
